version: 1
description: >-
  An overhead crane whose hoist, trolley and bridge converters are three nodes of a wireless drive
  logger, from the asset's unit on. An example: but for 188, the indexes are ours, and so is the
  gearing. Untested on real hardware.
points:
  - {name: Load, node: index=200, type: int32, scale: 0.001, unit: t, decimals: 2, deadband: 0.05}
  # Motor frequency, in 0.01 Hz, times the gearing.
  - {name: Hoist speed, node: index=188, type: int32, scale: 0.00005, unit: m/s, decimals: 2}
  - {name: Trolley speed, node: +1/index=188, type: int32, scale: 0.0001, unit: m/s, decimals: 2}
  - {name: Bridge speed, node: +2/index=188, type: int32, scale: 0.0002, unit: m/s, decimals: 2}
  - {name: Hoist motor frequency, node: index=188, type: int32, scale: 0.01, unit: Hz, decimals: 1, deadband: 0.5}
  - {name: Hoist current, node: index=190, type: uint32, scale: 0.1, unit: A, decimals: 1, deadband: 0.5}
  - {name: Running hours, node: index=202, type: uint32, scale: 0.01, unit: h, decimals: 2}
  - {name: Starts, node: index=203, type: uint32}
  - name: Status word
    node: index=201
    flags:
      0: Running
      1: {name: EmergencyStop, fault: set}
      2: {name: Overload, fault: set}

path: {x: Bridge speed, y: Trolley speed, z: Hoist speed}

rules:
  - code: Overloaded
    severity: red
    when: Overload
    explanation: A load was lifted that is above the crane's rating.
    advice: Set it down. After repeated overloads, have the rope and brake inspected.
  - code: Emergency stop
    severity: amber
    when: EmergencyStop
    explanation: An emergency stop was pressed. Each one wears the brake.
    advice: Find out why before work goes on.
  - code: Converter not heard
    severity: amber
    when: missing(Hoist speed) or missing(Trolley speed) or missing(Bridge speed)
    on_delay: 30s
    explanation: One of the crane's radio nodes has stopped answering.
    advice: Check that its converter has power, and look at the node's aerial.

parts:
  - {name: Hoist gearbox, counter: Running hours, rated: 6300, lead_time: 56d}
  - {name: Hoist contactor, counter: Starts, rolls_over_at: 4294967296, rated: 1000000}
  - {name: Brake lining, count: EmergencyStop, rated: 500}
  - {name: Rope, count: Overload, rated: 50}
