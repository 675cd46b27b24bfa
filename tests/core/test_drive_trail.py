import numpy as np
import pytest

from photonctl.core.bench.drive_trail import DriveTrail


def filtered_power(rows, end_s, lag_s):
    times_s = np.array([time_s for time_s, _ in rows] + [end_s])
    return np.diff(np.exp((times_s - end_s) / lag_s)) @ np.square([drives for _, drives in rows])


@pytest.mark.parametrize("lag_s", [1, 30, 600])
def test_a_long_trail_stays_short_and_gives_the_same_heat(lag_s):
    random = np.random.default_rng(0)
    times_s = np.cumsum(random.choice([0.01, 0.2, 50], 5000, p=[0.5, 0.495, 0.005]))
    rows = list(zip(times_s.tolist(), random.uniform(0, 1, (5000, 3)), strict=True))
    trail = DriveTrail()
    for row in rows:
        trail.note(*row)
    assert len(trail.rows()) <= 256
    assert np.array_equal(trail.rows()[-1][1], rows[-1][1])
    kept, true = (filtered_power(some, times_s[-1], lag_s) for some in (trail.rows(), rows))
    assert kept == pytest.approx(true, abs=0.005)
