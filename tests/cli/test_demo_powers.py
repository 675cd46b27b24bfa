import json
from pathlib import Path


def test_the_demo_of_a_power_bench_labels_its_errors_as_predicted(cli):
    status, output, _ = cli("demo", "--receiver", "power", "--json")
    found = json.loads(output)
    assert (status, found["predicted"]) == (0, True)
    assert found["uncorrected"]["error"] > 0.05 > 0.02 > found["program"]["error"]
    assert found["refined"]["total_variation_distance"] < 0.01
    assert Path(found["report"]).is_file()
    assert cli("demo", "--receiver", "eye")[0] == 2
