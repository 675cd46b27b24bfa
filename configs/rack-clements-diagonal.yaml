# An 8-port Clements mesh with drop ports on its diagonal, a vector source and a homodyne receiver.
# The addresses are examples. Put in your own, then run `photonctl check` before anything else.
chip:
  name: clements-8
  mesh: clements-diagonal
  ports: 8
  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}
  power_budget_mw: 3000

bench:
  kind: rack
  instruments:
    # Two chains of four Q8iv modules. With `identity`, swapped USB cables are refused.
    left: {driver: qontrol, address: COM3, identity: Q8iv-0001}
    right: {driver: qontrol, address: COM4, identity: Q8iv-0005}
    bias: {driver: qdac2, address: "TCPIP::192.0.2.11::5025::SOCKET"}
    laser: {driver: keysight-laser, address: "TCPIP::192.0.2.12::INSTR", wavelength_nm: 1550, power_dbm: 6}
    daq: {driver: keysight-34970a, address: "TCPIP::192.0.2.13::INSTR", range_v: 10, nplc: 1}
    meter: {driver: keysight-n774x, address: "TCPIP::192.0.2.14::INSTR", wavelength_nm: 1550}
    tec: {driver: arroyo, address: COM5}

  heaters:
    pins: rack-clements-diagonal-pins.csv
    settle_s: 0.01

  source:
    laser: laser
    settle_s: 0.001
    modulators:
      amplitude:
        pins: [bias/1, bias/2, bias/3, bias/4, bias/5, bias/6, bias/7, bias/8]
        v_pi_v: 4.0
        offset_v: [0.12, -0.31, 0.05, 0.44, -0.18, 0.27, -0.02, 0.36]  # where each is dark
        max_v: 5
      phase:
        pins: [bias/9, bias/10, bias/11, bias/12, bias/13, bias/14, bias/15, bias/16]
        v_pi_v: 3.5
        offset_v: -3.5  # a full turn, from -3.5 V to 3.5 V
        max_v: 5

  receiver:
    outputs:
      - {i: daq/101, q: daq/102}
      - {i: daq/103, q: daq/104}
      - {i: daq/105, q: daq/106}
      - {i: daq/107, q: daq/108}
      - {i: daq/109, q: daq/110}
      - {i: daq/111, q: daq/112}
      - {i: daq/113, q: daq/114}
      - {i: daq/115, q: daq/116}
    reference: {i: daq/117, q: daq/118}  # follows the drift of the local oscillator's phase
    oscillator_phase: {pins: [bias/17], v_pi_v: 3.5, max_v: 8}  # turned to measure IQ imbalance
    full_field_v: 2.0
    saturation_v: 4.5

  # Relays must not share a module with channels that are scanned.
  drop_ports:
    pins: [daq/201, daq/202, daq/203, daq/204, daq/205, daq/206, daq/207, daq/208]
    settle_s: 0.02

  diagonal:
    pins: [meter/1, meter/2, meter/3, meter/4, meter/5, meter/6, meter/7, meter/8]

  temperature: {instrument: tec, max_c: 40, min_c: 15}
