import logging
from uuid import uuid4

import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

from photonctl.cli.main import main
from photonctl.core.logs import configure_logs

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    import scipy.linalg  # noqa: F401 (its BLAS must be loaded to be limited)

    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _isolated(monkeypatch, tmp_path_factory):
    # Its own, since a later test may be given the address of a rack whose footprint is still there.
    monkeypatch.setenv("PHOTONCTL_LOCK_DIR", str(tmp_path_factory.getbasetemp() / "locks" / uuid4().hex))
    configure_logs(logging.WARNING)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command line in this process and in `tmp_path`. Gives (exit status, stdout, stderr)."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return (ended.value.code or 0, *capsys.readouterr())

    return run
