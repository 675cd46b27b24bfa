"""A plan with every study in it, small enough for tests."""

from photonctl.reproduce.plan import StudyPlan

TINY = StudyPlan(
    name="quick",
    chips={4: 2, 16: 1},
    sigmas_rad=(0.001, 0.02),
    other_chips={(16, 0.02): 3},
    map_sigmas_rad=(0.05,),
    program_chips=1,
    local_ports=32,
    local_chips=3,
    spreads_rad=(0.0001, 0.04),
    coverage_ports=(8,),
    coverage_chips=5,
    common_ratio_chips=1,
)
