"""Carries out the mend that a `PoorFitError` prints."""

import re

from ruamel.yaml import YAML


def printed_mends(message):
    blocks = re.findall(r"chip's file:\n\n(.*?)\n\n", str(message), flags=re.DOTALL)
    return [YAML(typ="safe").load(block) for block in blocks]


def merged(document, changes):
    if not (isinstance(document, dict) and isinstance(changes, dict)):
        return changes
    return document | {key: merged(document.get(key), value) for key, value in changes.items()}
