# Ni et al., unicycle. Only position is measured. A constant position bias can be told from
# a different starting point only because the start is known.
format: 1
states: {px: [-0.02, 0.02], py: [-0.02, 0.02], v: 0, phi: [-0.02, 0.02]}
inputs: {accel: [-0.5, 0.5], turn: [-1, 1]}
parameters: {turn_gain: 1, bias_x: 0, bias_y: 0}
disturbances: {w_v: [-0.005, 0.005], w_phi: [-0.005, 0.005]}
dynamics:
  px: v * cos(phi)
  py: v * sin(phi)
  v: accel + w_v
  phi: turn_gain * turn + w_phi
outputs:
  x: {value: px + bias_x, noise: 0.05}
  y: {value: py + bias_y, noise: 0.05}
modes:
  nominal: {}
  actuator_fault: {parameters: {turn_gain: [0, 0.5]}}
  sensor_fault: {parameters: {bias_x: [0.1, 0.15], bias_y: [0.2, 0.25]}}
safety:
  position: [px, py]
  robot_radius: 0.1
  obstacles:
    - {center: [1.0, 0.0], radius: 0.2}
  limits: {v: [-0.6, 0.6]}
horizon: {period: 0.5, steps: 10}
robot:
  twist: {forward: {acceleration: accel}, turn: turn}
  sensors:
    mocap: {topic: pose, type: pose, outputs: {x: x, y: y}}
