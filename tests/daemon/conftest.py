from contextlib import ExitStack

import pytest

from tests.daemon.harness import Lab


@pytest.fixture
def make_lab(tmp_path):
    with ExitStack() as labs:
        yield lambda **description: labs.enter_context(Lab(tmp_path / "store", **description))


@pytest.fixture
def lab(make_lab):
    """Stepped by hand."""
    return make_lab().open()


@pytest.fixture
def served(make_lab):
    return make_lab().serve()
