version: 1
description: >-
  A mine's variable speed drive. An example: the addresses are ours, and
  untested on real hardware.
points:
  - {name: Stack temperature, address: 1, type: int16, scale: 0.1, unit: °C, decimals: 1, deadband: 0.3}
  - {name: Current L1, address: 2, scale: 0.1, unit: A, decimals: 1, deadband: 2}
  - {name: Current L2, address: 3, scale: 0.1, unit: A, decimals: 1, deadband: 2}
  - {name: Current L3, address: 4, scale: 0.1, unit: A, decimals: 1, deadband: 2}
  - {name: Frequency, address: 5, scale: 0.01, unit: Hz, decimals: 1}
  - name: Status word
    address: 0
    flags:
      0: {name: DriveHealthy, fault: clear}
      1: Running
