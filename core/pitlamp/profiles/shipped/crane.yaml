version: 1
description: >-
  An overhead crane's hoist, trolley and bridge. An example: the addresses are
  ours, and untested on real hardware.
points:
  - {name: Load, address: 1, type: int32, scale: 0.001, unit: t, decimals: 2, deadband: 0.05}
  - {name: Hoist speed, address: 3, type: int16, scale: 0.001, unit: m/s, decimals: 2, deadband: 0.01}
  - {name: Trolley speed, address: 4, type: int16, scale: 0.001, unit: m/s, decimals: 2, deadband: 0.01}
  - {name: Bridge speed, address: 5, type: int16, scale: 0.001, unit: m/s, decimals: 2, deadband: 0.01}
  - {name: Hoist motor frequency, address: 6, type: int16, scale: 0.01, unit: Hz, decimals: 1, deadband: 0.5}
  - {name: Running hours, address: 7, type: uint32, scale: 0.1, unit: h, decimals: 1}
  - {name: Starts, address: 9, type: uint32}
  - name: Status word
    address: 0
    flags:
      0: Running
      1: {name: EmergencyStop, fault: set}
      2: {name: Overload, fault: set}
      3: BrakeOpen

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

parts:
  - {name: Hoist gearbox, counter: Running hours, rated: 6300, lead_time: 56d}
  - {name: Hoist contactor, counter: Starts, rolls_over_at: 4294967296, rated: 1000000}
  - {name: Brake lining, count: EmergencyStop, rated: 500}
  - {name: Rope, count: Overload, rated: 50}
