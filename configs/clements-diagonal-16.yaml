# A rectangular mesh with drop ports and detectors on its diagonal, and every kind of limit.
#   photonctl calibrate configs/clements-diagonal-16.yaml --target dft
chip:
  name: clements-diagonal-16
  mesh: clements-diagonal
  ports: 16
  heaters:
    resistance_ohm: 1500
    p_pi_mw: 20
    max_v: 10
    max_power_mw: 60
    max_slew_v_per_s: 500
    overrides:
      c3w5.theta: {resistance_ohm: 1420, max_v: 9}  # measured on the probe station
  power_budget_mw: 7000
bench: {kind: simulated, profile: packaged, seed: 1}
