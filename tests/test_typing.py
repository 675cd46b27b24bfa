"""A user's script, checked by mypy against the package as a wheel would install it."""

import shutil
from pathlib import Path

from mypy import api

import photonctl

SCRIPT = """\
import photonctl

chip = photonctl.load_chip("chip.yaml")
with photonctl.Controller(chip, store="runs") as controller:
    reads: int = controller.calibrate("dft").reads
    error: float = photonctl.compare(controller.measure(), photonctl.load_target("dft", 8).matrix).error
    controller.calibrate("dft", method=3)
photonctl.lode_chip("chip.yaml")
"""


def test_a_users_script_is_checked_and_only_its_mistakes_are_found(tmp_path, monkeypatch):
    source = Path(photonctl.__file__).parent
    installed = shutil.copytree(
        source, tmp_path / "site" / "photonctl", ignore=shutil.ignore_patterns("__pycache__")
    )
    assert (installed / "py.typed").is_file()
    (tmp_path / "script.py").write_text(SCRIPT, encoding="utf-8")
    # Other packages are not followed, which would take a minute.
    others = "[mypy]\nfollow_imports = skip\nignore_missing_imports = True\n"
    ours = f"mypy_path = {installed.parent}\n[mypy-photonctl.*]\nfollow_imports = silent\n"
    (tmp_path / "mypy.ini").write_text(others + ours, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    report, _, _ = api.run(["script.py"])
    found = [
        line.split(": ")[0] + line[line.rindex(" [") :] for line in report.splitlines() if ": error:" in line
    ]
    assert found == ["script.py:7 [arg-type]", "script.py:8 [attr-defined]"], report


def test_the_names_that_are_typed_are_those_that_load():
    assert sorted(photonctl.__all__) == sorted(photonctl._PUBLIC)
    text = Path(photonctl.__file__).read_text(encoding="utf-8")
    typed = {}
    exec(text[text.index("if TYPE_CHECKING:") : text.index("# Loaded on")], {"TYPE_CHECKING": True}, typed)
    assert typed == {name: getattr(photonctl, name) for name in photonctl.__all__}
