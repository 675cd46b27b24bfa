# The paper's setting: coupler errors and nothing else, so nothing is characterized first.
#   photonctl calibrate configs/paper-64.yaml --target haar:1
chip:
  name: paper-64
  mesh: reck
  ports: 64
  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10, exact: true}
bench: {kind: simulated, profile: paper, seed: 1, coupler_sigma_rad: 0.02}
