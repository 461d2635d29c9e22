version: 1
description: >-
  The I²C module with four digital inputs, usually at address 6.
  An example, untested on real hardware: name its ports after what is wired to them.
points:
  - {name: Input 1, table: discrete, address: 1, type: bool, labels: {0: "Off", 1: "On"}}
  - {name: Input 2, table: discrete, address: 2, type: bool, labels: {0: "Off", 1: "On"}}
  - {name: Input 3, table: discrete, address: 3, type: bool, labels: {0: "Off", 1: "On"}}
  - {name: Input 4, table: discrete, address: 4, type: bool, labels: {0: "Off", 1: "On"}}
