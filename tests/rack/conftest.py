import pytest


@pytest.fixture(autouse=True)
def _own_locks(tmp_path, monkeypatch):
    monkeypatch.setenv("PHOTONCTL_LOCK_DIR", str(tmp_path / "locks"))
