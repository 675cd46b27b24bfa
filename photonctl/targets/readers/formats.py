"""From a file's contents to the matrices that it holds."""

import re
from dataclasses import replace

from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs, shown
from photonctl.formats.arrays.named_array import Allowance
from photonctl.formats.containers import Arrays, Workbook, unpack
from photonctl.formats.table_file import table_lines
from photonctl.formats.text_file import check_size
from photonctl.formats.workbook import sheet_lines
from photonctl.targets.readers.bracket_text import read_brackets
from photonctl.targets.readers.json_file import read_json
from photonctl.targets.readers.sparse_files import MATRIX_MARKET_START, read_matrix_market, with_sparse_matrix
from photonctl.targets.readers.table_text import read_matrix_table
from photonctl.targets.readers.variables import MAX_ENTRIES, MAX_TARGET_BYTES, MAX_TEXT_BYTES, Variable

_DRAWN_BRACKETS = re.compile("[\u239b-\u23a6\u2502]")
_NUMBER = r" {0,9}([-+]?[0-9.][-+0-9.eEdD*^`]{0,40}) {0,9}"
# C++, Fortran and Octave write (re,im); Mathematica's full form is Complex[re, im].
_COUPLE = re.compile(rf"(?:[cC]omplex[(\[]|(?<![\w(])\(){_NUMBER},{_NUMBER}[)\]]")
_NUMPY_SCALAR = re.compile(r"np\.(?:complex|float|int)[0-9]+(?=\()")
_PROGRAM_STEP = re.compile(
    r"""^[ \t]{0,40}(?:
        [\w.]{1,40}\(.{0,400}\)\ ?\|\ ?[\[(q]{0,3}[0-9][][0-9q, )]{0,400}$  # Sgate(0.3) | 0
        | (?:Measure\w{0,20}|Vac|Vacuum|Fourier)\ ?\|.{0,400}
        | OPENQASM\ [0-9].{0,9}
        | (?!np\.|numpy\.)[a-z_]\w{0,40}\.\w{1,40}\((?!(?:[\w.]{1,60}\()?\[).{0,400}\);?$  # circuit.bs(0, 1)
    )""",
    re.MULTILINE | re.VERBOSE,
)


def read_variables(data: bytes, name: str) -> list[Variable]:
    check_size(len(data), MAX_TARGET_BYTES, name)
    match unpack(data, Allowance(name, MAX_ENTRIES), MAX_TEXT_BYTES):
        case Arrays(members, from_matlab):
            variables = [
                Variable(values, key, paired=values.dtype.kind == "c", stacks_last=from_matlab)
                for key, values, _ in members
            ]
            return with_sparse_matrix(data, name, variables)
        case Workbook(sheets):
            return _of_sheets(sheets, name)
        case text:
            return _of_text(plain_signs(text), name)


def _of_sheets(sheets: dict[str, str], name: str) -> list[Variable]:
    """Each sheet is an array of its title. One that holds no matrix is named in a note."""
    found = []
    problems = []
    for title, text in sheets.items():
        lines = _COUPLE.sub(_as_sum, plain_signs(text))
        try:
            table = sheet_lines(lines, f"{name}#{title}" if len(sheets) > 1 else name).table()
            found.append(replace(read_matrix_table(table), name=title))
        except InputError as error:
            problems.append(error)
    if not found:
        raise InputError("\n".join(map(str, problems[:8])))
    notes = tuple(f"a sheet was passed over: {problem}" for problem in problems[:8])
    return [replace(one, notes=one.notes + notes) for one in found]


def _of_text(text: str, name: str) -> list[Variable]:
    if (variables := read_json(text, name)) is not None:
        return variables
    if text.lstrip()[:20].lower().startswith(MATRIX_MARKET_START):
        return [read_matrix_market(text, name)]
    if step := _PROGRAM_STEP.search(text):
        line = text.count("\n", 0, step.start()) + 1
        raise InputError(
            f"{name}:{line}: this is a program, not a matrix: its steps, such as {shown(step[0].strip())}, "
            "are not run. Compute the whole circuit's unitary with its own package, and save that"
        )
    text = _NUMPY_SCALAR.sub("", _DRAWN_BRACKETS.sub(" ", text))
    if "(" in text or "omplex[" in text:
        text = _COUPLE.sub(_as_sum, text)
    return read_brackets(text, name) or [read_matrix_table(table_lines(text, name).table())]


def _as_sum(couple: re.Match[str]) -> str:
    return f"{couple[1]}{'' if couple[2][0] in '+-' else '+'}{couple[2]}j"
