from contextlib import closing

from photonctl.daemon.work.job_store import JobStore
from photonctl.protocol.responses import Point, timestamp


def test_one_chips_history_does_not_push_out_anothers(tmp_path, mocker):
    mocker.patch("photonctl.daemon.work.job_store.MOST_POINTS", 3)
    point = Point(time=timestamp(), error=0.1, source="probe", predicted=False, target_label=None)
    with closing(JobStore(tmp_path, "first")) as first, closing(JobStore(tmp_path, "second")) as second:
        first.add_point(point)
        for _ in range(10):
            second.add_point(point)
        assert (len(first.history(100).points), len(second.history(100).points)) == (1, 3)
