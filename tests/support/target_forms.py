"""Writers of a matrix in each form of text that people use."""

import io
import json
import sys

import numpy as np
import openpyxl


def table(rows, between=",", end=""):
    return "".join(between.join(row) + end + "\n" for row in rows)


def cells(matrix, pattern="{re!r}{sign}{im!r}j"):
    def one(z):
        return pattern.format(re=float(z.real), im=abs(float(z.imag)), sign="-" if z.imag < 0 else "+")

    return [[one(z) for z in row] for row in matrix]


def pairs(matrix):
    return [[repr(float(part)) for z in row for part in (z.real, z.imag)] for row in matrix]


def reals(matrix):
    return [[repr(float(x)) for x in row] for row in matrix]


def labelled(rows, header, label="Row{}", first=1):
    return [header, *([label.format(index), *row] for index, row in enumerate(rows, first))]


def headings(matrix, *patterns):
    return [pattern.format(column + 1) for column in range(matrix.shape[1]) for pattern in patterns]


def saved(matrix, **options):
    text = io.StringIO()
    np.savetxt(text, matrix, **options)
    return text.getvalue()


def printed(matrix, how=str, **options):
    with np.printoptions(precision=15, threshold=sys.maxsize, **options):
        return how(matrix)


def braces(rows, between=", "):
    return "{" + between.join("{" + ", ".join(row) + "}" for row in rows) + "}"


def mathematica(matrix):
    text = braces(cells(matrix, "{re:.15e} {sign} {im:.15e} I"), ",\n ")
    return text.replace("e-0", "*^-").replace("e+0", "*^").replace("e-", "*^-")


def matlab_display(matrix):
    text = "U =\n\n"
    for start in range(0, len(matrix), 2):
        part = matrix[:, start : start + 2]
        title = f"Columns {start + 1} through {start + 2}" if part.shape[1] == 2 else f"Column {start + 1}"
        text += f"  {title}\n\n" + table(cells(part, "{re:19.15f} {sign} {im:.15f}i"), "  ") + "\n"
    return text


def decimal_commas(text):
    return text.replace(".", ",")


def counted(matrix):
    return [str(index) for index in range(len(matrix))]


TEXT_FORMS = {
    "python cells": lambda u: table(cells(u, "({re!r}{sign}{im!r}j)"), " "),
    "savetxt": saved,
    "savetxt with commas": lambda u: saved(u, delimiter=",", header="a target, 4 by 4"),
    "a+bi with commas": lambda u: table(cells(u, "{re!r}{sign}{im!r}i")),
    "a+bi with tabs": lambda u: table(cells(u, "{re!r}{sign}{im!r}i"), "\t"),
    "a + bi with spaces": lambda u: table(cells(u, "{re!r} {sign} {im!r}i"), "   "),
    "a + b i with spaces": lambda u: table(cells(u, "{re!r} {sign} {im!r} i"), " "),
    "a + b i with commas": lambda u: table(cells(u, "{re!r} {sign} {im!r} i"), ", "),
    "a + b i with tabs": lambda u: table(cells(u, "{re!r} {sign} {im!r} i"), "\t"),
    "a +bi with spaces": lambda u: table(cells(u, "{re!r} {sign}{im!r}i"), "  "),
    "a +bi with tabs": lambda u: table(cells(u, "{re!r} {sign}{im!r}i"), "\t"),
    "(a + bj) with spaces": lambda u: table(cells(u, "( {re!r} {sign} {im!r}j )"), " "),
    "a+i*b": lambda u: table(cells(u, "{re!r}{sign}i*{im!r}")),
    "a+-bj": lambda u: table([[f"{z.real:.17g}+{z.imag:.17g}j" for z in row] for row in u], " "),
    "quoted": lambda u: table(cells(u, '"{re!r} {sign} {im!r}*I"')),
    "capitals": lambda u: table(cells(u, "{re:.16E}{sign}{im:.16E}J")),
    "fortran": lambda u: table(cells(u, "({re:.16E},{sign}{im:.16E})"), " ").replace("E", "D"),
    "octave": lambda u: "# name: U\n# type: complex matrix\n" + table(cells(u, " ({re!r},{sign}{im!r})"), ""),
    "julia": lambda u: "4×4 Matrix{ComplexF64}:\n" + table(cells(u, "{re!r}{sign}{im!r}im"), "  "),
    "semicolons and decimal commas": lambda u: decimal_commas(table(cells(u), ";")),
    "tabs and decimal commas": lambda u: decimal_commas(table(pairs(u), "\t")),
    "spaces and decimal commas": lambda u: decimal_commas(table(pairs(u), " ")),
    "a + b i and decimal commas": lambda u: decimal_commas(table(cells(u, "{re!r} {sign} {im!r} i"), "  ")),
    "quoted decimal commas": lambda u: decimal_commas(table(cells(u, '"{re!r}{sign}{im!r}i"'))),
    "mathematica": mathematica,
    "mathematica output": lambda u: "(* target *)\nOut[3]= " + mathematica(u) + " // MatrixForm\n",
    "mathematica precision": lambda u: "u = " + braces(cells(u, "{re:.17f}` {sign} {im:.17f}`16.*I")) + ";",
    "mathematica full form": lambda u: braces(cells(u, "Complex[{re:.17f}, {sign}{im:.17f}]")),
    "numpy print": printed,
    "numpy print, narrow": lambda u: printed(u, linewidth=30, sign=" "),
    "numpy repr": lambda u: printed(u, repr),
    "numpy script": lambda u: "import numpy as np\n\nU = np." + printed(u, repr)[:-1] + ", dtype=complex)",
    "python list": lambda u: repr(u.tolist()),
    "list of numpy scalars": lambda u: repr([list(row) for row in u]),
    "a list on each line": lambda u: "\n".join(map(repr, u.tolist())),
    "matlab literal": lambda u: "U = [" + table(cells(u), " ", ";").replace("j", "i") + "]; % target",
    "matlab on one line": lambda u: "[" + "; ".join(", ".join(row) for row in cells(u)) + "]",
    "matlab display": matlab_display,
    "markdown": lambda u: (
        "|" + table([headings(u, "in {}"), ["---"] * len(u), *cells(u)], " | ", " |").replace("\n", "\n|")
    ),
    "pairs": lambda u: table(pairs(u)),
    "pairs with header and labels": lambda u: table(
        labelled(pairs(u), ["", *headings(u, "Col{}_Real", "Col{}_Imag")])
    ),
    "pairs, imaginary first": lambda u: table([headings(u, "Im(U{})", "Re(U{})"), *pairs(1j * u.conj())]),
    "pairs with counted rows": lambda u: table(
        labelled(pairs(u), ["row", *headings(u, "re{}", "im{}")], "{}")
    ),
    "pairs under a comment": lambda u: saved(np.array(pairs(1j * u.conj()), float), header="im re " * len(u)),
    "blocks": lambda u: table(reals(np.hstack([u.real, u.imag])), "\t"),
    "blocks with header": lambda u: table(
        [headings(u, "re_{}") + headings(u, "im_{}"), *reals(np.hstack([u.real, u.imag]))], ";"
    ),
    "one block above the other": lambda u: table(reals(np.vstack([u.real, u.imag]))),
    "titled blocks": lambda u: f"Imaginary part\n{table(reals(u.imag))}\nReal part\n{table(reals(u.real))}",
    "named blocks": lambda u: f"U_re = {printed(u.real)}\nU_im = {printed(u.imag)}\n",
    "pandas": lambda u: table(labelled(cells(u), ["", *counted(u)], "{}", 0)),
    "pandas, printed": lambda u: table(labelled(cells(u), ["", *counted(u)], "{}", 0), "  "),
    "pandas with no index": lambda u: table([counted(u), *cells(u)]),
    "pandas with no header": lambda u: table(labelled(cells(u), [], "{}", 0)),
    "labels with spaces": lambda u: table(labelled(cells(u), ["port", *headings(u, "in {}")], "out {}")),
    "size first": lambda u: f"{len(u)}\n" + table(cells(u), " "),
    "title": lambda u: "Target 3 for chip 7, 2024-05-01\nN = 4\n\n" + table(cells(u), " "),
    "padded title": lambda u: f"Unitary 4x4{',' * len(u)}\n{',' * len(u)}\n" + table(cells(u), ",", ","),
    "comments and empty rows": lambda u: "% one\n// two\n" + table(cells(u), ",", " # row\n\n# 1, 2\n,,"),
    "trailing semicolons": lambda u: table(cells(u), " ", ";"),
    "footer": lambda u: table(cells(u), "\t", "\t") + "\nExported by the design tool\n",
    "unicode minus": lambda u: table(cells(u, "{re!r}\xa0{sign}\xa0{im!r}i")).replace("-", "−"),
    "json strings": lambda u: json.dumps(cells(u)),
    "json pairs": lambda u: json.dumps(np.stack([u.real, u.imag], -1).tolist(), indent=1),
    "json parts": lambda u: json.dumps({"ports": len(u), "real": u.real.tolist(), "imag": u.imag.tolist()}),
    "json objects": lambda u: json.dumps(
        {"modes": ["a", "b"], "U": [[{"re": z.real, "im": z.imag} for z in row] for row in u]}
    ),
}

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
LINE_ENDS = ["\n", "\r\n", "\r", "\r\r\n"]


def npy(values, **options):
    buffer = io.BytesIO()
    np.save(buffer, values, **options)
    return buffer.getvalue()


def npz(*values, save=np.savez, **named):
    buffer = io.BytesIO()
    save(buffer, *values, **named)
    return buffer.getvalue()


def mat(compress=False, **named):
    from scipy.io import savemat

    buffer = io.BytesIO()
    savemat(buffer, named, do_compression=compress)
    return buffer.getvalue()


def mat73(fill):
    """HDF5 behind MATLAB's 512 bytes of header. `fill` is given the open file."""
    import h5py

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", userblock_size=512) as file:
        fill(file)
    return (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM").ljust(512, b"\0") + buffer.getvalue()[512:]


def as_matlab_stores(values):
    return np.ascontiguousarray(values.T).view([("real", float), ("imag", float)])


def xlsx(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(list(row))
    file = io.BytesIO()
    book.save(file)
    return file.getvalue()
