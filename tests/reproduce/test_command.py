import csv
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from photonctl.cli.reproduce import _describe
from photonctl.reproduce import plan
from photonctl.reproduce.output import prepare_folder
from tests.reproduce.plans import TINY


def rows(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def having(table, **wanted):
    return [row for row in table if wanted.items() <= row.items()]


def test_it_writes_every_figure_with_its_data(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(plan, "QUICK", TINY)
    status, out, err = cli("reproduce", "--quick", "--jobs", 2, "--output", "deep/er", "--json")
    assert status == 0
    assert "100 % drawing" in err
    summary, folder = json.loads(out), tmp_path / "deep" / "er"
    assert (summary["simulated"], summary["trials"]) == (True, len(TINY.trials()))
    assert sorted(summary["files"]) == sorted(path.name for path in folder.iterdir())

    page = (tmp_path / summary["index"]).read_text(encoding="utf-8")
    linked = set(re.findall(r'(?:href|src)="([^":]+)"', page))
    assert linked == set(summary["files"]) - {"index.html", "summary.json"}
    assert "patent application" in page
    for picture in folder.glob("*.png"):
        assert picture.read_bytes().startswith(b"\x89PNG")
        assert rows(picture.with_suffix(".csv"))

    place = {"method": "ratio", "mesh": "reck", "ports": "16", "sigma_rad": "0.02"}
    errors = [float(row["error"]) for row in having(rows(folder / "samples.csv"), study="sweep", **place)]
    (point,) = having(rows(folder / "error-against-sigma.csv"), **place)
    (compared,) = having(summary["comparison"], method="ratio", mesh="reck")
    assert len(errors) == compared["chips"] == 3
    assert [float(point["median_error"]), compared["ours"]] == pytest.approx([np.median(errors)] * 2, 1e-5, 0)
    assert float(point["law_error"]) == pytest.approx(np.sqrt(2 / 3) * 16 * 0.02**2, rel=1e-5)
    (cost,) = having(rows(folder / "reads.csv"), method="program", mesh="reck", ports="16")
    assert float(cost["reads_a_target"]) <= 32 < int(cost["reads_once_a_chip"])
    assert rows(folder / "laws.csv")[0]["law"] == "E = √(2(N−1)) σ"

    assert re.search(r"16 +0.02 +reck +ratio +3 ", _describe(summary))
    # Its own results may be replaced.
    prepare_folder(folder)


@pytest.mark.parametrize("name", ["index.html", "summary.json", "reads.csv"])
def test_it_replaces_no_file_of_the_users(cli, tmp_path, name):
    (tmp_path / name).write_text("mine", encoding="utf-8")
    status, _, err = cli("reproduce", "--output", ".")
    assert status == 2
    assert f"{name} would be replaced" in err
    assert (tmp_path / name).read_text(encoding="utf-8") == "mine"


@pytest.mark.parametrize("output", ["file", "file/below"])
def test_an_output_that_cannot_be_a_folder_is_refused_first(cli, tmp_path, output):
    (tmp_path / "file").touch()
    status, out, err = cli("reproduce", "--output", output, "--json")
    assert (status, json.loads(out)["state"]) == (2, "failed")
    assert "output folder" in err
    assert "simulating" not in err


def test_no_jobs_is_refused(cli):
    assert cli("reproduce", "--jobs", 0)[0] == 2


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="finds the workers in /proc")
def test_ctrl_c_stops_every_process_in_silence(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "photonctl", "reproduce", "--jobs", "2"],
        cwd=tmp_path,
        env={**os.environ, "TMPDIR": str(scratch)},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        encoding="utf-8",
        start_new_session=True,
        # A shell leaves Ctrl-C ignored in a job that it starts in the background.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            wait_for_children(process, 3)
            os.killpg(process.pid, signal.SIGINT)
            # The workers hold these pipes too, so they close only when every process has ended.
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert (process.returncode, out) == (130, "")
    assert err.split()[-1] == "interrupted"
    assert "Traceback" not in err
    assert list(scratch.iterdir()) == list((tmp_path / "photonctl-paper").iterdir()) == []


def wait_for_children(process, count):
    """The workers, and the resource tracker."""
    children = Path(f"/proc/{process.pid}/task/{process.pid}/children")
    while len(children.read_text(encoding="ascii").split()) < count:
        assert process.poll() is None
        time.sleep(0.05)
