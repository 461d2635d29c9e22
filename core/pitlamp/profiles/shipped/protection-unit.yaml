version: 1
description: >-
  A mine's motor protection unit. An example: apart from voltage, the addresses
  and flags are ours, and untested on real hardware.
points:
  - {name: Voltage, address: 4, unit: V, deadband: 5}
  - {name: Current, address: 5, scale: 0.1, unit: A, decimals: 1, deadband: 1}
  - {name: Earth fault current, address: 6, unit: mA, deadband: 1}
  - name: Status word 1
    address: 0
    flags:
      0: {name: ProtectionHealthy, fault: clear}
      1: Running
      2: {name: OverloadTrip, fault: set}
      3: {name: ShortCircuitTrip, fault: set}
      4: {name: EarthFaultTrip, fault: set}
      5: {name: UndervoltageTrip, fault: set}
  - name: Status word 2
    address: 1
    flags:
      0: {name: PilotFault, fault: set}
      1: {name: ContactorWelded, fault: set}
      2: TestInProgress
  - {name: Earth fault test trip time, address: 7, unit: ms}
  - {name: Duty code, address: 8}
  - {name: Nominal voltage, address: 9, unit: V, access: write}
  - {name: Nominal current, address: 10, unit: A, access: write}
  - {name: Short circuit level, address: 11, unit: A, access: write}
  - {name: Nominal earth fault, address: 12, unit: mA, access: write}
  - {name: Earth fault trip delay, address: 13, unit: ms, access: write}
  - {name: Configuration flags, address: 14, access: write}
  - {name: Start delay, address: 15, unit: s, access: write}

rules:
  - code: Low supply voltage
    severity: amber
    when: Voltage < 0.9 * Nominal voltage
    until: Voltage > 0.93 * Nominal voltage
    on_delay: 10s
    explanation: The supply is more than 10% too low, so the motor draws more current and runs hot.
    advice: Have an electrician check the transformer's tap and the trailing cable.
  - code: Overloaded
    severity: amber
    when: Current > 1.1 * Nominal current
    until: Current < Nominal current
    on_delay: 20s
    off_delay: 10s
    explanation: The motor is working harder than it is rated for, which shortens its life.
    advice: Reduce the load or the speed, and look for worn picks or a jam.
  - code: Earth fault trip
    severity: red
    when: EarthFaultTrip
    explanation: Current has leaked to earth, and the protection has stopped the motor.
    advice: Do not reset it until an electrician has tested the cable and the motor.
  - code: Protection trip
    severity: red
    when: OverloadTrip or ShortCircuitTrip or UndervoltageTrip
    explanation: The protection has stopped the motor.
    advice: Have an electrician find the cause before it is reset.
  - code: Protection fault
    severity: red
    when: PilotFault or ContactorWelded or not ProtectionHealthy
    explanation: The protection itself reports a fault, and may not be able to stop the motor.
    advice: Isolate the machine, and call your service engineer.
  - code: Too many starts
    severity: amber
    count: {of: Running, within: 1h, above: 30}
    explanation: Every start heats the motor, and it has had no time to cool.
    advice: Leave it running between short pauses.
  - code: Irregular usage pattern
    severity: amber
    unusual: {of: 100 * Running, tolerance: 30}
    explanation: The share of time that this machine runs, in percent, is unlike its own past.
    advice: If the work has not changed, ask the crew whether it stalls or is left running.

envelope:
  - {name: Supply voltage, of: Voltage, min: 0.9 * Nominal voltage, max: 1.1 * Nominal voltage, only_while: Running}
  - {name: Motor current, of: Current, max: Nominal current}

parts:
  - {name: Motor bearings, hours: Running, rated: 40000, lead_time: 28d}
  - {name: Contactor tips, count: not Running, under: Current > 0.5 * Nominal current, rated: 300000}
  - {name: Contactor, wear: Earth fault test trip time, limit: 80, lead_time: 21d}
