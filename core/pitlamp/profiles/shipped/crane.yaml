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
