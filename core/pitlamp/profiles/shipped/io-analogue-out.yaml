version: 1
description: >-
  The I²C module with two outputs of 0 to 5 V, usually at address 8. 819 counts are a volt.
  An example, untested on real hardware: name its ports after what is wired to them.
points:
  - {name: Output 1, table: holding, address: 1, unit: counts, range: [0, 4095], access: write}
  - {name: Output 2, table: holding, address: 2, unit: counts, range: [0, 4095], access: write}
