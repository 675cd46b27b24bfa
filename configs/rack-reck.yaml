# A 4-port Reck mesh on a small rack: one port is lit at a time, and lock-ins read the outputs.
# The addresses are examples. Put in your own, then run `photonctl check` before anything else.
chip:
  name: reck-4
  mesh: reck
  ports: 4
  heaters: {resistance_ohm: 1500, p_pi_mw: 20, max_v: 10}

bench:
  kind: rack
  visa: vendor  # for GPIB; without this, pyvisa-py is used
  instruments:
    # Two Q8iv modules. With `identity`, a chain that turns up on the wrong port is refused.
    dac: {driver: qontrol, address: /dev/ttyUSB0, identity: Q8iv-0001}
    laser: {driver: santec-tsl570, address: "TCPIP::192.0.2.10::5000::SOCKET", wavelength_nm: 1550, power_dbm: 0}
    switch: {driver: dicon, address: /dev/ttyUSB1}
    out0: {driver: sr830, address: "GPIB0::8::INSTR", sensitivity_v: 1, time_constant_s: 0.001}
    out1: {driver: sr830, address: "GPIB0::9::INSTR", sensitivity_v: 1, time_constant_s: 0.001}
    out2: {driver: sr860, address: "TCPIP::192.0.2.22::INSTR", sensitivity_v: 1, time_constant_s: 0.001}
    out3: {driver: sr860, address: "TCPIP::192.0.2.23::INSTR", sensitivity_v: 1, time_constant_s: 0.001}
    tec: {driver: arroyo, address: /dev/ttyUSB2}

  heaters:
    settle_s: 0.01
    pins:  # instrument/channel
      c0w2.theta: dac/0
      c0w2.phi: dac/1
      c1w1.theta: dac/2
      c1w1.phi: dac/3
      c2w0.theta: dac/4
      c2w0.phi: dac/5
      c2w2.theta: dac/6
      c2w2.phi: dac/7
      c3w1.theta: dac/8
      c3w1.phi: dac/9
      c4w2.theta: dac/10
      c4w2.phi: dac/11
      screen0: dac/12
      screen1: dac/13
      screen2: dac/14
      screen3: dac/15

  source:
    laser: laser
    switch: {instrument: switch, positions: [1, 2, 3, 4]}  # for inputs 0 to 3
    settle_s: 0.05

  receiver:
    outputs: [{lock_in: out0}, {lock_in: out1}, {lock_in: out2}, {lock_in: out3}]

  temperature: {instrument: tec, max_c: 40}
