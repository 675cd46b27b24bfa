# A plain Clements mesh as a foundry may deliver it. It has no diagonal, so it is set from its model.
#   photonctl program configs/clements-12-as-made.yaml --target haar:1 --refine 1
chip:
  name: clements-12-as-made
  mesh: clements
  ports: 12
  heaters:
    drive: current
    resistance_ohm: 1530
    p_pi_mw: 1.23
    gamma_per_mw: 0.006
    max_ma: 1.35  # about 2.3 pi
    # The port phases that these would set are left out of the error.
    absent: ["screen*", "c0w*.phi", "c1w*.phi"]
bench:
  kind: simulated
  profile: packaged
  seed: 1
  source: one-port  # a laser and a switch
  p_pi_spread: 0.01
  gamma_per_mw: 0.006
  coupler_mu_rad: 0.03  # every coupler errs in the same direction
  dead_heaters: [c6w4.phi]
