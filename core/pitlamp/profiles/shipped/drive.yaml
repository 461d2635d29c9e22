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

rules:
  - code: Drive fault
    severity: red
    when: not DriveHealthy
    explanation: The drive reports a fault.
    advice: Read the fault on its display, and call your service engineer.
  - code: Running hot
    severity: amber
    when: Stack temperature > 80
    until: Stack temperature < 75
    on_delay: 1min
    explanation: The power stack is too hot, which ages it quickly.
    advice: Check the cooling water and clean the filters.
  - code: Phase imbalance
    severity: amber
    when: min(Current L1, Current L2, Current L3) < 0.7 * max(Current L1, Current L2, Current L3)
    only_while: Running
    on_delay: 30s
    explanation: The three phases carry unequal currents, as with a loose terminal or a damaged winding.
    advice: Have an electrician check the motor's cable and terminals.

envelope:
  - {name: Stack temperature, of: Stack temperature, max: 85}

parts:
  # An electrolytic capacitor ages twice as fast for every 10 degrees.
  - {name: Capacitors, hours: Running * 2 ^ ((Stack temperature - 70) / 10), rated: 30000, lead_time: 42d}
