version: 1
description: >-
  A mine's motor protection unit. An example: apart from voltage, the addresses
  and flags are ours, and untested on real hardware.
points:
  - {name: Voltage, address: 4, unit: V, deadband: 5}
  - {name: Current, address: 5, scale: 0.1, unit: A, decimals: 1, deadband: 1}
  - {name: Earth fault current, address: 6, unit: mA, deadband: 1}
  - name: Status word 1
    address: 0
    flags:
      0: {name: ProtectionHealthy, fault: clear}
      1: Running
      2: {name: OverloadTrip, fault: set}
      3: {name: ShortCircuitTrip, fault: set}
      4: {name: EarthFaultTrip, fault: set}
      5: {name: UndervoltageTrip, fault: set}
  - name: Status word 2
    address: 1
    flags:
      0: {name: PilotFault, fault: set}
      1: {name: ContactorWelded, fault: set}
      2: TestInProgress
  - {name: Earth fault test trip time, address: 7, unit: ms}
  - {name: Duty code, address: 8}
  - {name: Nominal voltage, address: 9, unit: V, access: write}
  - {name: Nominal current, address: 10, unit: A, access: write}
  - {name: Short circuit level, address: 11, unit: A, access: write}
  - {name: Nominal earth fault, address: 12, unit: mA, access: write}
  - {name: Earth fault trip delay, address: 13, unit: ms, access: write}
  - {name: Configuration flags, address: 14, access: write}
  - {name: Start delay, address: 15, unit: s, access: write}
