"""Reads a report back, as a browser would."""

from html.parser import HTMLParser

from photonctl.reports import write_report


class Report(HTMLParser):
    def __init__(self, store, run_id=None):
        super().__init__()
        self.path = write_report(store, run_id)
        self.elements, self._words = [], []
        self.feed(self.path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._words).split())

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        if self.lasttag != "style":
            self._words.append(data)

    def count(self, tag, css_class):
        return sum(name == tag and attributes.get("class") == css_class for name, attributes in self.elements)

    @property
    def pictures(self):
        return [attributes["aria-label"] for tag, attributes in self.elements if tag == "svg"]
