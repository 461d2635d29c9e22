version: 1
description: >-
  A mine's motor protection unit. An example: apart from voltage, the addresses
  are ours, and untested on real hardware.
points:
  - {name: Status word 1, address: 0}
  - {name: Status word 2, address: 1}
  - {name: Voltage, address: 4, unit: V, deadband: 5}
  - {name: Current, address: 5, scale: 0.1, unit: A, deadband: 1}
  - {name: Earth fault current, address: 6, unit: mA, deadband: 1}
  - {name: Earth fault test trip time, address: 7, unit: ms}
  - {name: Duty code, address: 8}
  - {name: Nominal voltage, address: 9, unit: V}
  - {name: Nominal current, address: 10, unit: A}
  - {name: Short circuit level, address: 11, unit: A}
  - {name: Nominal earth fault, address: 12, unit: mA}
  - {name: Earth fault trip delay, address: 13, unit: ms}
  - {name: Configuration flags, address: 14}
  - {name: Start delay, address: 15, unit: s}
