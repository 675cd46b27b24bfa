"""JSON as people keep it: with comment lines or an object a line, and with a key given twice refused."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

from photonctl.core.errors import InputError
from photonctl.core.spelling import shown

_NOT_BLANK = re.compile(r"\S")


def parse_json(text: str, name: str) -> Any:
    """An object or a list, with every number as a float. None if the text is of another kind."""
    if "//" in text or "#" in text:
        text = re.sub(r"(?m)^[ \t]{0,80}(?://|#).*", "", text)
    if not text.lstrip().startswith(("[", "{")):
        return None

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(members := dict(pairs)) < len(keys):
            twice = next(key for key, count in Counter(keys).items() if count > 1)
            raise InputError(f"{name}: the key {shown(twice)} is given twice")
        return members

    decoder = json.JSONDecoder(object_pairs_hook=unique, parse_int=float)
    try:
        documents = list(_documents(decoder, text))
    except json.JSONDecodeError as error:
        if re.match(r'[\s\[]*\{\s*["\']', text):
            raise InputError(f"{name}:{error.lineno}: not valid JSON: {error.msg}") from None
        return None
    except RecursionError:
        raise InputError(f"{name}: the brackets are nested too deeply") from None
    if len(documents) == 1:
        return documents[0]
    # A log has an object a line. Lists, one a line, are the rows of a printed matrix.
    return documents if all(isinstance(document, dict) for document in documents) else None


def _documents(decoder: json.JSONDecoder, text: str) -> Iterator[Any]:
    position = 0
    while start := _NOT_BLANK.search(text, position):
        document, position = decoder.raw_decode(text, start.start())
        yield document
