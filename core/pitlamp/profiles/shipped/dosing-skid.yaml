version: 1
description: >-
  A water works' hypochlorite dosing skid, read over OPC UA. An example: the
  nodes are those of `pitlamp simulate machine`, and untested on real hardware.
points:
  - {name: Chlorine residual, node: "nsu=urn:pitlamp:dosing-skid;s=ChlorineResidual", type: float32, unit: mg/l, range: [0, 4], decimals: 2, deadband: 0.01}
  - {name: Dose set point, node: "nsu=urn:pitlamp:dosing-skid;s=DoseSetPoint", type: float32, unit: mg/l, range: [0, 4], decimals: 2, access: write}
  - {name: Water flow, node: "nsu=urn:pitlamp:dosing-skid;s=WaterFlow", type: float32, unit: m³/h, range: [0, 800], decimals: 0, deadband: 6}
  - {name: Dosing rate, node: "nsu=urn:pitlamp:dosing-skid;s=DosingRate", type: float32, unit: l/h, range: [0, 15], decimals: 2, deadband: 0.05}
  - {name: Back pressure, node: "nsu=urn:pitlamp:dosing-skid;s=BackPressure", type: float32, unit: bar, range: [0, 10], decimals: 1, deadband: 0.1}
  - {name: Tank level, node: "nsu=urn:pitlamp:dosing-skid;s=TankLevel", type: float32, unit: "%", range: [0, 100], decimals: 0, deadband: 0.2}
  - {name: State, node: "nsu=urn:pitlamp:dosing-skid;s=State", type: int32, labels: {0: Stopped, 1: Dosing, 2: Priming, 3: Fault}}
  - {name: PumpFault, node: "nsu=urn:pitlamp:dosing-skid;s=PumpFault", type: bool, fault: set}
  - {name: Strokes, node: "nsu=urn:pitlamp:dosing-skid;s=Strokes", type: uint64, deadband: 100}
  - {name: Running hours, node: "nsu=urn:pitlamp:dosing-skid;s=RunningHours", type: float64, unit: h, decimals: 1, deadband: 0.1}

rules:
  - code: Dosing pump fault
    severity: red
    when: PumpFault
    explanation: The dosing pump has stopped, so the water is not being disinfected.
    advice: Change to the standby pump, then vent the pump head.
  - code: Low chlorine
    severity: amber
    when: Chlorine residual < 0.2
    until: Chlorine residual > 0.3
    on_delay: 30s
    explanation: Too little chlorine is left in the water that leaves the works.
    advice: Take a sample by hand, and check the dose and the injection point.
  - code: Chemical running out
    severity: amber
    when: Tank level < 15
    until: Tank level > 20
    explanation: The hypochlorite tank is nearly empty.
    advice: Order a delivery.

envelope:
  - {name: Back pressure, of: Back pressure, max: 8}

parts:
  - {name: Diaphragm, counter: Running hours, rated: 8000, lead_time: 14d}
