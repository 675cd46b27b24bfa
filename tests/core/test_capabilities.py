from types import SimpleNamespace

import pytest

from photonctl import Controller, simulated_bench
from photonctl.core.bench.capabilities import capabilities_of, near_misses
from tests.support.chips import make_chip

LEAST = dict.fromkeys(("vector_source", "set_drives", "set_input", "read_outputs", "make_safe"), print)


def bench_with(*names):
    return SimpleNamespace(**LEAST | dict.fromkeys(names, print))


@pytest.mark.parametrize(
    ("spelt", "meant"),
    [
        ("check_interlocks", "check_interlock"),
        ("check_inteelock", "check_interlock"),
        ("checkInterlock", "check_interlock"),
        ("interlock_check", "check_interlock"),
        ("quantise", "quantize"),
        ("read_drive", "read_drives"),
        ("max_slew_v_per_s", "max_slew_per_s"),
    ],
)
def test_a_near_miss_is_named(spelt, meant):
    assert near_misses(bench_with(spelt)) == [
        f"the bench has `{spelt}`, which is not used; did you mean `{meant}`?"
    ]
    assert near_misses(bench_with(spelt, meant)) == []


def test_a_labs_own_helpers_and_our_own_bench_get_no_warning():
    assert near_misses(bench_with("dac", "laser", "set_drive", "close", "read_voltage", "lock")) == []
    assert near_misses(simulated_bench(make_chip())) == []


def test_only_what_is_there_is_found():
    assert capabilities_of(bench_with()).names() == []
    assert capabilities_of(bench_with("check_interlock")).names() == ["check_interlock"]
    assert capabilities_of(SimpleNamespace(read_powers=print, temperature=25.0)).names() == ["power_bench"]


def test_a_controller_warns_and_its_status_tells(tmp_path, capsys):
    with Controller(make_chip(), bench_with("check_interlocks", "quantize"), tmp_path) as controller:
        status = controller.status()
    assert "did you mean `check_interlock`" in capsys.readouterr().err
    assert (status["bench_offers"], len(status["bench_warnings"])) == (["quantize"], 1)


def test_check_lists_what_it_found(cli):
    cli("init", "chip.yaml", "--ports", 2)
    assert "check_interlock, read_celsius" in cli("check", "chip.yaml")[1]
