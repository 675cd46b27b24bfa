# The least that a realistic simulated chip needs.
#   photonctl calibrate configs/reck-8.yaml --target haar:1
chip:
  name: reck-8
  mesh: reck
  ports: 8
  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}
bench: {kind: simulated, profile: packaged, seed: 1}
