"""Whatever the bytes, a reader gives a result or an `InputError`."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from photonctl import InputError
from tests.support.damaged_files import damaged, samples

STARTS = [
    b"",
    b"\xff\xfe",
    b"\x93NUMPY\x01\x00",
    b"PK\x03\x04",
    b"{",
    b"[[",
]
# Each MATLAB file starts a process.
ROUNDS = {
    "binary target": 500,
    "MATLAB target": 6,
    "text target": 1000,
    "chip": 60,
    "table": 300,
    "sweep": 15,
}


@pytest.fixture(scope="module")
def readers(pytestconfig):
    return samples(pytestconfig.rootpath / "configs")


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes") / "file"


@pytest.mark.parametrize("reader", ["text target", "chip", "table", "sweep"])
@given(start=st.sampled_from(STARTS), rest=st.binary(max_size=300) | st.text(max_size=100).map(str.encode))
def test_random_bytes_give_an_error_that_names_the_file(readers, path, reader, start, rest):
    path.write_bytes(start + rest)
    with pytest.raises(InputError, match="file"):
        readers[reader][0](path)


@pytest.mark.parametrize("reader", ROUNDS)
def test_a_damaged_file_never_gives_a_traceback(readers, path, reader):
    (read, files), random, refused = readers[reader], np.random.default_rng(0), 0
    for index in range(ROUNDS[reader]):
        path.write_bytes(damaged(files[index % len(files)], random))
        refused += 1
        with contextlib.suppress(InputError):
            read(path)
            refused -= 1
    assert refused > 0
