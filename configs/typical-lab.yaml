# The chip of rack-typical-lab.yaml, simulated, with power meters for its outputs.
#   photonctl program configs/typical-lab.yaml --target haar:1
# To put emulators of that rack's instruments around it:
#   photonctl emulate configs/typical-lab.yaml --write-config rack.yaml \
#     --laser always-on --switch efef --output-switch lfiber --receiver thorlabs-pm100d
chip:
  name: typical-lab
  mesh: clements
  ports: 12
  heaters:
    drive: current
    resistance_ohm: 1500
    p_pi_mw: 20
    max_ma: 5.54  # 2.3 pi
    absent: ["screen*"]
bench: {kind: simulated, profile: packaged, seed: 1, source: one-port, receiver: power}
