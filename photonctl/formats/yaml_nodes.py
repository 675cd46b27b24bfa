"""YAML text into a tree of untyped nodes that know their lines. Nothing is constructed from tags."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import MarkedYAMLError, YAMLError

from photonctl.core.errors import InputError
from photonctl.core.spelling import shown
from photonctl.formats.text_file import UNREADABLE

MAX_DEPTH = 20
MAX_NODES = 100_000
"""Keys and values, with every alias counted as what it stands for."""

_HARMLESS_TAGS = {None, "!", *(f"tag:yaml.org,2002:{tag}" for tag in ("str", "int", "float", "bool", "null"))}
_HARMLESS_TAGS |= {"tag:yaml.org,2002:map", "tag:yaml.org,2002:seq", "tag:yaml.org,2002:merge"}
_TOO_DEEP = f"nested too deeply: the limit is {MAX_DEPTH} levels"
_DEEP_NEST = re.compile(rf"(?:[\[{{] ?){{{MAX_DEPTH + 2}}}")
_BLANKS = re.compile(r"\"[^\"\n]*\"|(?<!\w)'[^'\n]*'|(\t)")
_NO_SPACE = re.compile(r"\s*(?:- )?([\w.]+)([:=])(?:(?<==)|(?=[^\s\\/:]))|\s*([\w.]+) (=)")


@dataclass(frozen=True, eq=False)
class Node:
    line: int
    value: "str | list[Node] | list[tuple[Node, Node]]"
    is_mapping: bool = False
    quoted: bool = False
    size: int = 1
    depth: int = 0

    @property
    def pairs(self) -> "list[tuple[Node, Node]]":
        return [item for item in self.value if isinstance(item, tuple)]

    @property
    def items(self) -> "list[Node]":
        return [item for item in self.value if isinstance(item, Node)]


def parse_yaml(text: str, name: str) -> Node:
    """The file's one document. Raises `InputError`."""
    # Parsing up to a limit takes seconds, and these estimates none.
    if text.count(",") + text.count("\n") > MAX_NODES:
        raise InputError(f"{name}: too many lines and values: the limit is {MAX_NODES:,}")
    if nest := _DEEP_NEST.search(text):
        raise InputError(f"{name}:{text.count(chr(10), 0, nest.start()) + 1}: {_TOO_DEEP}")
    text = _without_tabs(text, name)
    try:
        documents = _Composer(YAML(typ="safe", pure=True).parse(text), name).documents()
    except MarkedYAMLError as error:
        raise _syntax_error(error, text.split("\n"), name) from None
    except InputError:
        raise
    # ruamel.yaml asserts the version of a %YAML line, and lets a bad escape through as it is.
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{name}:{line}: not valid YAML: {str(error).partition(chr(10))[0]}") from None
    documents = [document for document in documents if document.value != ""]
    if not documents:
        raise InputError(f"{name}: the file is empty")
    if len(documents) > 1:
        raise InputError(f"{name}:{documents[1].line}: a second document starts after `---`; give only one")
    return documents[0]


def _without_tabs(text: str, name: str) -> str:
    """YAML forbids tabs as indentation, but their width does not matter if every indent starts with one."""
    if "\t" not in text and "\xa0" not in text:
        return text
    lines = text.replace("\xa0", " ").split("\n")
    starts = {line[0]: number for number, line in reversed([*enumerate(lines, 1)]) if _is_indented(line)}
    for number, line in enumerate(lines, 1):
        indent = line[: len(line) - len(line.lstrip(" \t"))]
        if _is_indented(line) and "\t" in indent and " " in starts:
            raise InputError(
                f"{name}:{number}: this line is indented with a tab, but line {starts[' ']} with spaces, "
                "so its depth is unclear; use spaces only"
            )
        rest = _BLANKS.sub(lambda found: " " if found[1] else found[0], line[len(indent) :])
        lines[number - 1] = indent.replace("\t", "  ") + rest
    return "\n".join(lines)


def _is_indented(line: str) -> bool:
    return line.startswith((" ", "\t")) and line.lstrip()[:1] not in ("", "#")


def _syntax_error(error: Any, lines: list[str], name: str) -> InputError:
    problem = str(error.problem)
    unclosed = error.context_mark is not None and re.search(
        "quoted|flow (seq|map)|simple key", str(error.context)
    )
    line = min((error.context_mark if unclosed else error.problem_mark).line, len(lines) - 1)
    before = next(
        (earlier for earlier in range(line - 1, -1, -1) if lines[earlier].partition("#")[0].strip()), line
    )
    for suspect in (line, before):
        if slip := _NO_SPACE.match(lines[suspect]):
            return InputError(
                f"{name}:{suspect + 1}: write `{slip[1] or slip[3]}: value`, with a colon and a space"
            )
    if "escape" in problem:
        problem = "a backslash in double quotes starts an escape; put a Windows path in single quotes"
    elif "alias" in str(error.context) or "cannot start any token" in problem:
        problem = "put a value that starts with *, @, % or ` in quotes"
    elif unclosed and "simple key" not in error.context:
        problem = f"a quote or bracket that opens here is not closed properly ({problem})"
    elif "mapping values" in problem or "block end" in problem:
        problem += "; check the indentation, and put a value that holds ': ' in quotes"
    return InputError(f"{name}:{line + 1}: not valid YAML at {shown(lines[line].strip())}: {problem}")


class _Composer:
    def __init__(self, stream: Iterator[Any], name: str) -> None:
        self._stream = stream
        self._name = name
        self._anchors: dict[str, Node] = {}
        self._count = 0

    def documents(self) -> list[Node]:
        found = []
        for event in self._stream:
            if isinstance(event, events.DocumentStartEvent):
                found.append(self._node(next(self._stream), 0))
        return found

    def _error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._name}:{line}: {problem}")

    def _node(self, event: Any, depth: int) -> Node:
        line = event.start_mark.line + 1
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                problem = "names no anchor above it; if it is a pattern, put it in quotes"
                raise self._error(line, f"{shown('*' + event.anchor)} {problem}")
            node = self._anchors[event.anchor]
            self._admit(line, node.size, depth + node.depth)
            return node
        if event.tag not in _HARMLESS_TAGS:
            tag = str(event.tag).replace("tag:yaml.org,2002:", "!!")
            raise self._error(line, f"tags such as {shown(tag)} are not read; give a plain value")
        before = self._count
        self._admit(line, 1, depth)
        if isinstance(event, events.ScalarEvent):
            if UNREADABLE in event.value:
                raise self._error(line, "these letters are in an unknown code page; save the file as UTF-8")
            node = Node(line, event.value, quoted=bool(event.style) or str(event.tag).endswith(":str"))
        else:
            children = []
            while not isinstance(child := next(self._stream), events.CollectionEndEvent):
                children.append(self._node(child, depth + 1))
            is_mapping = isinstance(event, events.MappingStartEvent)
            below = 1 + max((child.depth for child in children), default=0)
            value = self._merged(children) if is_mapping else children
            node = Node(line, value, is_mapping, size=self._count - before, depth=below)
        if event.anchor is not None:
            self._anchors[event.anchor] = node
        return node

    def _admit(self, line: int, size: int, depth: int) -> None:
        self._count += size
        if depth > MAX_DEPTH:
            raise self._error(line, _TOO_DEEP)
        if self._count > MAX_NODES:
            raise self._error(line, f"too many keys and values, aliases included: the limit is {MAX_NODES:,}")

    def _merged(self, children: list[Node]) -> list[tuple[Node, Node]]:
        """With the pairs that `<<: *anchor` brings in, where the mapping does not give that key itself."""
        pairs = []
        sources = []
        for key, value in zip(children[0::2], children[1::2], strict=True):
            if not isinstance(key.value, str):
                raise self._error(key.line, "a key must be a name; check the brackets and braces")
            if key.value == "<<" and not key.quoted:
                sources += value.items or [value]
            else:
                pairs.append((key, value))
        given = {str(key.value).lower() for key, _ in pairs}
        for source in sources:
            if not source.is_mapping:
                raise self._error(source.line, "`<<` needs keys and values to merge")
            pairs += [pair for pair in source.pairs if str(pair[0].value).lower() not in given]
            given.update(str(key.value).lower() for key, _ in source.pairs)
        return pairs
