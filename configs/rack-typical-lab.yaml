# A typical lab: a 12-port Clements mesh with no phase screen, current drive, two switches and one power meter.
# The addresses are examples. Put in your own, then run `photonctl check` before anything else.
chip:
  name: clements-12
  mesh: clements
  ports: 12
  heaters:
    drive: current
    resistance_ohm: 1500
    p_pi_mw: 20
    max_ma: 5.54  # 2.3 pi
    absent: ["screen*"]

bench:
  kind: rack
  visa: vendor  # for the meter's USB; without this, pyvisa-py is used
  instruments:
    # Two chains of Q8iv modules, nine and eight long. With `identity`, swapped USB cables are refused.
    left: {driver: qontrol, address: COM3, identity: Q8iv-0001}
    right: {driver: qontrol, address: COM4, identity: Q8iv-0010}
    before: {driver: efef-switch, address: COM5}
    after: {driver: lfiber, address: COM6}
    meter: {driver: thorlabs-pm100, address: "USB0::0x1313::0x8078::P0000001::INSTR", wavelength_nm: 1550}

  heaters:
    pins: rack-typical-lab-pins.csv
    settle_s: 0.01

  # The laser is turned on by hand, so it is not listed. Dark levels are measured with the switch at 0.
  source:
    switch: {instrument: before, positions: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], dark_position: 0}
    settle_s: 0.05

  power_meters:
    pins: [meter/1]
    switch: {instrument: after, positions: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]}
    settle_s: 0.1
    full_power: 0.001  # the laser's watts
