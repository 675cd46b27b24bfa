"""Runs the commands and the code of each page of the manual, in order, in an empty folder."""

import re
import shlex
import shutil
from pathlib import Path
from textwrap import dedent

import pytest
from typer.main import get_command

import photonctl
from photonctl.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"(?:<!-- (?P<mark>[^\n]*?) -->\n)? *```(?P<language>\w*)\n(?P<code>.*?)^ *```", re.S | re.M
)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page):
    found = BLOCK.finditer(page.read_text(encoding="utf-8"))
    return [(block["mark"] or "", block["language"], dedent(block["code"])) for block in found]


def runnable(page):
    return [block for block in blocks(page) if block[0] != "not run"]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if any(language in ("sh", "python") for _, language, _ in runnable(page))],
    ids=lambda page: page.name,
)
def test_the_page_runs(page, cli, simulated_lab):
    shutil.copytree(ROOT / "configs", "configs")
    names = {"__name__": "manual"}
    for mark, language, code in runnable(page):
        if named := re.match(r"file: (\S+)", mark) or re.match(r"# (\S+\.yaml)\n", code):
            Path(named[1]).write_text(code, encoding="utf-8")
            if named[1].endswith(".yaml"):
                photonctl.load_chip(named[1])
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                # The README's install lines are what `.ci/run` runs.
                if (words := shlex.split(line, comments=True)) and not line.startswith("python3 -m venv"):
                    assert words[0] == "photonctl", line
                    status, _, told = cli(*words[1:])
                    assert status == 0, f"{line}\n{told}"
    for name, test in names.items():
        if name.startswith("test_"):
            test(simulated_lab)


@each_page
def test_every_link_leads_somewhere(page):
    for link in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
        name, _, anchor = link.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                link
            )


def test_the_manual_lists_every_page_verb_flag_and_public_name():
    manual = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    verbs = get_command(app).commands
    flags = {option.opts[0] for verb in verbs.values() for option in verb.params if option.opts[0][0] == "-"}
    assert [word for word in (*verbs, *flags, *photonctl.__all__) if word not in manual] == []
