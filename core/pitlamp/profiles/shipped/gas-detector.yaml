version: 1
description: >-
  A gas detector, as its wireless gateway offers it. An example: the addresses
  and the alarm level are ours, and untested on real hardware.
points:
  - {name: Concentration, table: input, address: 0, type: float32, unit: ppm, decimals: 0, deadband: 0.5, heartbeat: 600, fresh_by: Bursts received}
  - {name: Temperature, table: input, address: 2, type: float32, unit: °C, decimals: 1, deadband: 0.2, fresh_by: Bursts received}
  - {name: Humidity, table: input, address: 4, type: float32, unit: "%", decimals: 0, deadband: 1, fresh_by: Bursts received}
  - {name: Dew point, table: input, address: 6, type: float32, unit: °C, decimals: 1, deadband: 0.2, fresh_by: Bursts received}
  - name: State
    table: input
    address: 8
    labels: {0: Measuring, 1: Warming up, 2: Calibrating, 3: Sensor fault}
    fresh_by: Bursts received
  # With a burst every 16 s, two in a row may be missed.
  - {name: Bursts received, table: input, address: 9, moves_within: 60}
  - {name: Bursts missed, table: input, address: 10}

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
  - code: Gas detector not measuring
    severity: amber
    when: State != 0
    explanation: The detector is warming up, being calibrated or faulty, so gas may go unnoticed.
    advice: Use a portable detector there. If this lasts, have the sensor replaced.
