version: 1
description: >-
  A gas detector's sensor board, for a hart_sensor source: variable N is input
  register 2N. An example: the alarm level is ours, and untested on real hardware.
points:
  - {name: Concentration, table: input, address: 10, type: float32, unit: ppm, decimals: 0, deadband: 0.5, heartbeat: 600}
  - {name: Variable 6, table: input, address: 12, type: float32}
  - {name: Variable 7, table: input, address: 14, type: float32}
  - {name: Variable 8, table: input, address: 16, type: float32}
  - {name: Variable 9, table: input, address: 18, type: uint32}
  - {name: Variable 10, table: input, address: 20, type: uint32}
  - {name: Variable 11, table: input, address: 22, type: uint32}
  - {name: Variable 12, table: input, address: 24, type: uint32}

rules:
  - code: Gas alarm
    severity: red
    when: Concentration > 100
    until: Concentration < 80
    explanation: The gas concentration is above its alarm level.
    advice: Keep people out of the area, and follow the site's procedure for gas.
  - code: No gas reading
    severity: amber
    when: missing(Concentration)
    on_delay: 1min
    explanation: The detector gives no reading, so gas would go unnoticed.
    advice: Use a portable detector there, and check this one's power and radio link.
