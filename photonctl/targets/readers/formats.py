"""Which kind of file this is, told from its contents and never from its name."""

import re

from photonctl.core.errors import InputError
from photonctl.core.spelling import plain_signs, shown
from photonctl.formats.text_file import check_size, decode_text
from photonctl.targets.readers.bracket_text import read_brackets
from photonctl.targets.readers.hdf5_file import is_hdf5, read_hdf5
from photonctl.targets.readers.json_file import read_json
from photonctl.targets.readers.matlab_file import is_matlab, read_matlab
from photonctl.targets.readers.numpy_files import NPY_START, ZIP_STARTS, read_npy, read_npz
from photonctl.targets.readers.sparse_files import MATRIX_MARKET_START, read_matrix_market, with_sparse_matrix
from photonctl.targets.readers.table_text import read_table_text
from photonctl.targets.readers.variables import MAX_TARGET_BYTES, MAX_TEXT_BYTES, Variable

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
        | (?!np\.|numpy\.)[a-z_]\w{0,40}\.\w{1,40}\((?!\[).{0,400}\);?$  # circuit.bs(0, 1)
    )""",
    re.MULTILINE | re.VERBOSE,
)


def read_variables(data: bytes, name: str) -> list[Variable]:
    check_size(len(data), MAX_TARGET_BYTES, name)
    if data.startswith(NPY_START):
        return read_npy(data, name)
    if data.startswith(ZIP_STARTS):
        return with_sparse_matrix(data, name, read_npz(data, name))
    if is_hdf5(data):
        return read_hdf5(data, name)
    if is_matlab(data):
        return read_matlab(data, name)
    if data.startswith(b"MATLAB") and b"MAT-file" in data[:30]:
        raise InputError(f"{name}: the MATLAB file is damaged or cut short")
    if data[:2] in (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"):
        raise InputError(f"{name}: this is a pickle, which could run code; save the matrix with numpy.save")
    check_size(len(data), MAX_TEXT_BYTES, name)
    text = plain_signs(decode_text(data, name))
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
    return read_brackets(text, name) or [read_table_text(text, name)]


def _as_sum(couple: re.Match[str]) -> str:
    return f"{couple[1]}{'' if couple[2][0] in '+-' else '+'}{couple[2]}j"
