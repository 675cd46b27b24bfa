version: 1
chip:
  name: stored
  mesh: reck
  ports: 2
  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}
bench: {kind: simulated, profile: packaged, seed: 1}
