import pytest

from tests.support.accident_lab import AccidentLab


@pytest.fixture
def lab():
    """With a model, and the heaters off."""
    with AccidentLab() as lab:
        yield lab


@pytest.fixture
def programmed(lab):
    assert lab.run("program", "--target", "haar:1").status == 0
    assert lab.rack.drives().any()
    return lab
