version: 1
description: >-
  A gas detector, as its wireless gateway offers it. An example: the addresses
  are ours, and untested on real hardware.
points:
  - {name: Concentration, table: input, address: 0, type: float32, unit: ppm, decimals: 0, deadband: 1, heartbeat: 600}
  - {name: Temperature, table: input, address: 2, type: float32, unit: °C, decimals: 1, deadband: 0.2}
  - {name: Humidity, table: input, address: 4, type: float32, unit: "%", decimals: 0, deadband: 1}
  - {name: Dew point, table: input, address: 6, type: float32, unit: °C, decimals: 1, deadband: 0.2}
  - name: State
    table: input
    address: 8
    labels: {0: Measuring, 1: Warming up, 2: Calibrating, 3: Sensor fault}
