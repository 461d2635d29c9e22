version: 1
description: >-
  The I²C module with four digital outputs, usually at address 7.
  An example, untested on real hardware: name its ports after what is wired to them.
points:
  - {name: Output 1, table: coil, address: 1, type: bool, labels: {0: "Off", 1: "On"}, access: write}
  - {name: Output 2, table: coil, address: 2, type: bool, labels: {0: "Off", 1: "On"}, access: write}
  - {name: Output 3, table: coil, address: 3, type: bool, labels: {0: "Off", 1: "On"}, access: write}
  - {name: Output 4, table: coil, address: 4, type: bool, labels: {0: "Off", 1: "On"}, access: write}
