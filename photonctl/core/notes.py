"""What a run tells its user beside its figures."""

from typing import Self


class Note(str):
    """A sentence, with a code that stays the same when the wording changes."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def code_of(note: str) -> str:
    """Empty for plain text, such as the notes that an older release stored."""
    return note.code if isinstance(note, Note) else ""
