# Ni et al., Unitree Go2 under its high-level velocity interface. With drifting odometry the
# true position is not measured at all, and the obstacle still has to be avoided.
format: 1
states:
  px: [-0.02, 0.02]
  py: [-0.02, 0.02]
  odo_x: [-0.02, 0.02]
  odo_y: [-0.02, 0.02]
  phi: [-0.02, 0.02]
inputs: {vx: [-0.6, 0.6], vy: [-0.6, 0.6], wz: [-0.6, 0.6]}
parameters: {gain_vy: 1, gain_wz: 1}
disturbances: {drift: [-0.25, 0.25]}
define:
  side: gain_vy * vy
  rate: gain_wz * wz
  odo_side: (1 - rate**2) * side + rate**2 * drift
dynamics:
  px: vx * cos(phi) - side * sin(phi)
  py: vx * sin(phi) + side * cos(phi)
  odo_x: vx * cos(phi) - odo_side * sin(phi)
  odo_y: vx * sin(phi) + odo_side * cos(phi)
  phi: rate
outputs:
  x: {value: px, noise: 0.01}
  y: {value: py, noise: 0.01}
modes:
  nominal: {}
  actuator_fault: {parameters: {gain_vy: [0.6, 0.8], gain_wz: [0.6, 0.8]}}
  sensor_fault: {outputs: {x: odo_x, y: odo_y}}
  both_faults:
    parameters: {gain_vy: [0.3, 0.4], gain_wz: [0.3, 0.4]}
    outputs: {x: odo_x, y: odo_y}
safety:
  position: [px, py]
  robot_radius: 0.35
  obstacles:
    - {center: [-1.0, 0.0], radius: 0.2}
horizon: {period: 0.5, steps: 10}
robot:
  twist: {forward: vx, sideways: vy, turn: wz}
  sensors:
    odometry: {topic: odom, outputs: {x: x, y: y}}
