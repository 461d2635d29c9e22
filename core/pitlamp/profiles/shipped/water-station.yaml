version: 1
description: >-
  A pumping station with a tank, on a radio network. An example: the addresses
  are ours, and untested on real hardware.
points:
  - {name: Tank level, address: 1, scale: 0.1, unit: "%", decimals: 1, range: [0, 100], deadband: 0.5}
  - {name: Pressure, address: 2, scale: 0.01, unit: bar, decimals: 2, range: [0, 10], deadband: 0.05}
  - {name: Flow, address: 3, scale: 0.1, unit: m³/h, decimals: 1, range: [0, 200], deadband: 2}
  - {name: Level set point, address: 4, scale: 0.1, unit: "%", decimals: 1, range: [0, 100], access: write}
  - {name: Signal strength, address: 5, type: int16, unit: dBm, range: [-120, -40], deadband: 3}
  - {name: Volume pumped, address: 140, type: uint32, unit: m³, poll: report}
  - name: Status word
    address: 0
    flags:
      0: Running
      1: {name: PumpTripped, fault: set}

rules:
  - code: Pump tripped
    severity: red
    when: PumpTripped
    explanation: The pump's protection has stopped it, so the tank is not being filled.
    advice: Send someone to the station to find the cause before resetting it.
  - code: Tank low
    severity: amber
    when: Tank level < 15
    until: Tank level > 20
    explanation: The tank is nearly empty.
    advice: Check that the pump runs, and look for a leak downstream.
  - code: Weak radio signal
    severity: amber
    when: Signal strength < -105
    until: Signal strength > -100
    on_delay: 5min
    explanation: The station is close to losing its radio link.
    advice: Check its aerial and cable, and whether trees have grown into the path.
