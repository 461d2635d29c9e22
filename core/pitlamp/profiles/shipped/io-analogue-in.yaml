version: 1
description: >-
  The I²C module with four inputs of 0 to 5 V, usually at address 5.
  An example, untested on real hardware: name its ports after what is wired to them.
points:
  - {name: Input 1, table: input, address: 1, scale: 0.004887586, unit: V, range: [0, 5], decimals: 3, deadband: 0.01}
  - {name: Input 2, table: input, address: 2, scale: 0.004887586, unit: V, range: [0, 5], decimals: 3, deadband: 0.01}
  - {name: Input 3, table: input, address: 3, scale: 0.004887586, unit: V, range: [0, 5], decimals: 3, deadband: 0.01}
  - {name: Input 4, table: input, address: 4, scale: 0.004887586, unit: V, range: [0, 5], decimals: 3, deadband: 0.01}
