version: 1
description: >-
  A mine's data concentrator. An example: what each input measures is ours, and
  untested on real hardware.
points:
  - {name: Boards online 1, address: 0}
  - {name: Boards online 2, address: 1}
  - {name: Digital inputs 1, address: 3}
  - {name: Methane, address: 15, scale: 0.01, unit: "%", deadband: 0.02}
  - {name: Air speed, address: 16, scale: 0.01, unit: m/s, deadband: 0.05}
  - {name: Gearbox temperature, address: 17, type: int16, scale: 0.1, unit: °C, deadband: 0.3}
  - {name: Hydraulic pressure, address: 18, scale: 0.1, unit: bar, deadband: 2}
