"""JSON as people keep it: with comment lines, and with a key given twice refused."""

import json
import re
from collections import Counter
from typing import Any

from photonctl.core.errors import InputError
from photonctl.core.spelling import shown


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

    try:
        return json.loads(text, object_pairs_hook=unique, parse_int=float)
    except json.JSONDecodeError as error:
        if re.match(r'[\s\[]*\{\s*["\']', text):
            raise InputError(f"{name}:{error.lineno}: not valid JSON: {error.msg}") from None
        return None
    except RecursionError:
        raise InputError(f"{name}: the brackets are nested too deeply") from None
