version: 1
description: >-
  A mine's data concentrator. An example: what each input measures, and how a
  signal is held in its register, are ours, and untested on real hardware.
points:
  - name: Methane
    address: 15
    signal: {kind: 0.4-2V, zero_scale: 0, full_scale: 5}
    board: Board 1 online
    port: 1
    designation: AI 1.1
    unit: "%"
    decimals: 2
    deadband: 0.02
  - name: Air speed
    address: 16
    signal: {kind: pulse, full_scale: 10}
    board: Board 1 online
    port: 2
    designation: AI 1.2
    unit: m/s
    decimals: 2
    deadband: 0.05
  - name: Gearbox temperature
    address: 17
    signal: {kind: pt100, zero_scale: -20, full_scale: 200}
    board: Board 2 online
    port: 1
    designation: AI 2.1
    unit: °C
    decimals: 1
    deadband: 0.3
  - name: Hydraulic pressure
    address: 18
    signal: {kind: 4-20mA, zero_scale: 0, full_scale: 400}
    board: Board 2 online
    port: 2
    designation: AI 2.2
    unit: bar
    decimals: 0
    deadband: 1%
  - &pull-wire
    name: Face pull wire
    address: 3
    bit: 0
    width: 2
    labels: {0: Pulled, 1: Short circuit, 2: Healthy}  # 2 is the diode state
    only_labelled: true
    board: Board 3 online
    port: 1
    designation: DI 3.1
  - {<<: *pull-wire, name: Belt pull wire, bit: 2, port: 2, designation: DI 3.2}
  - name: Sump level switch
    address: 3
    bit: 4
    width: 2
    labels: {0: Cable open, 1: High, 2: Low}
    only_labelled: true
    board: Board 4 online
    port: 1
    designation: DI 4.1
  - name: Boards online
    address: 0
    type: uint32
    order: cdab
    flags:
      0: {name: Board 1 online, fault: clear}
      1: {name: Board 2 online, fault: clear}
      2: {name: Board 3 online, fault: clear}
      3: {name: Board 4 online, fault: clear}

rules:
  - code: Board offline
    severity: amber
    when: not (Board 1 online and Board 2 online and Board 3 online and Board 4 online)
    on_delay: 10s
    explanation: An input board does not answer, so its sensors are not being read.
    advice: Check that each board is seated and has power.
  - code: Gearbox heating fast
    severity: amber
    change: {of: Gearbox temperature, within: 10min, above: 15}
    explanation: The gearbox is heating faster than its load explains.
    advice: Check its oil level and cooling.
  - code: Methane sensor stuck
    severity: amber
    stuck: {of: Methane, lasting: 12h}
    explanation: The reading has not moved at all, which a working sensor's always does.
    advice: Test the sensor with gas.
