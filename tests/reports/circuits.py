"""A 5-port circuit with one of everything that a drawing can meet."""

MARKUP_NAME = "<img src=x onerror=alert(1)>&"
ODD_CIRCUIT = [
    {"heater": MARKUP_NAME, "waveguide": 0},
    {"coupler": [0, 1]},
    {"heater": "A1_top", "waveguide": 0},
    {"heater": "A1_bottom", "waveguide": 1},
    {"coupler": [0, 1]},
    {"coupler": [2, 3], "split": 0.3},
    {"crossing": [1, 2]},
    {"heater": "H 7", "waveguide": 3},
    {"heater": "constructor", "waveguide": 3},
    {"coupler": [3, 0]},
    {"crossing": [4, 1]},
    {"coupler": [1, 2]},
    {"heater": "x", "waveguide": 2},
    {"coupler": [1, 2]},
    {"heater": "y", "waveguide": 1},
    {"coupler": [2, 1]},
    {"heater": "out", "waveguide": 4},
]
