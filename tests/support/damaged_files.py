"""Good files of each kind, ways to damage them, and the reader that each goes to."""

import numpy as np
from scipy.sparse import csc_matrix

from photonctl import load_chip
from photonctl.formats.keyed_table import read_keyed_table
from photonctl.heater_fit.fit import fit_sweep
from photonctl.heater_fit.reading import read_sweep
from photonctl.targets import load_targets
from photonctl.targets.named import haar_unitary
from tests.support.heater_sweeps import SHORT
from tests.support.target_forms import TEXT_FORMS, mat, npy, npz, table, xlsx

_PIECES = [
    *(bytes([byte]) for byte in b"\x00\xff\n\t ,;:\"'#%[]{}()*&!|>-+.0e9j\\"),
    *(
        b"1e999",
        b"nan",
        b"\n\n",
        b"<<",
        b'""',
        b" + ",
        b"[]",
        b"---\n",
        b"\xff\xff\xff\x7f",
        b"9" * 400,
        b"\xe2\x88\x92",
        b"e-300",
    ),
]


def samples(configs):
    """For each reader, its function of a path, and some files that it reads."""
    unitary, (sweep, _) = haar_unitary(2, 0), SHORT.sweep(0)
    columns = np.transpose([*sweep.electrical.values(), sweep.optical]).round(6)
    sweep_text = table([["V", "I (A)", "light"], *(map(str, row) for row in columns)]).encode()
    binary = [npy(unitary), npz(U=unitary), npz(unitary, save=np.savez_compressed)]
    binary += [npy(np.array([np.eye(2)] * 2)), xlsx(Sheet=[["U"], *unitary.round(3).astype(str).tolist()])]
    matlab = [mat(True, U=unitary), mat(U=unitary), mat(s={"U": csc_matrix(unitary)})]
    return {
        "binary target": (load_targets, binary),
        "MATLAB target": (load_targets, matlab),
        "text target": (load_targets, [form(unitary.round(3)).encode() for form in TEXT_FORMS.values()]),
        "chip": (load_chip, [path.read_bytes() for path in sorted(configs.glob("*.yaml"))]),
        "table": (lambda path: read_keyed_table(path, {"v": [], "light": []}), [sweep_text]),
        "sweep": (lambda path: fit_sweep(read_sweep(path)), [sweep_text]),
    }


def damaged(data, random):
    for _ in range(random.integers(1, 5)):
        start = int(random.integers(len(data) + 1))
        end = start + int(random.choice([0, 1, 1, 1, 4, 30]))
        other = int(random.integers(len(data) + 1))
        choices = [_PIECES[random.integers(len(_PIECES))], random.bytes(end - start), b"", data[other:][:20]]
        data = data[:start] + choices[random.integers(4)] + data[end:]
    return data
