# A chip for photonctl. Units are in the key names.
version: 1

chip:
  name: my-chip  # stored models belong to this name: one name for each physical chip
  mesh: reck  # reck, clements-diagonal, clements, or custom with a list under `circuit`
  ports: 8
  # cell: {theta_arm: upper, phi_side: after, phi_arm: lower}  # where the heaters really are
  heaters:
    # Rough values will do: photonctl measures how each heater really responds.
    drive: voltage  # or current, with max_ma
    resistance_ohm: 1500
    p_pi_mw: 20
    # No drive ever passes a limit. Take it from the foundry's data, with a margin.
    max_v: 10
    # max_power_mw: 60
    # max_slew_v_per_s: 200
    # absent: ["screen*"]  # heaters that the chip does not have
    # overrides:
    #   c0w0.theta: {max_v: 8}
    #   screen1: {disabled: true}
  # power_budget_mw: 2500  # all heaters together

# A simulated chip with the faults of a real one. For real instruments, replace this section.
bench:
  kind: simulated
  profile: packaged  # or lab: less crosstalk, no shared ground; or paper: coupler errors only
  seed: 1  # another seed is another chip
