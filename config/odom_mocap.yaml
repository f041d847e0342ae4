# A differential drive that drifts to the left. Its odometry says so too, or does it? The mocap
# tells a weak wheel from an encoder that miscounts. The numbers are made up.
format: 1
states:
  px: [-0.01, 0.01]
  py: [-0.01, 0.01]
  phi: [-0.02, 0.02]
  odo_x: [-0.01, 0.01]
  odo_y: [-0.01, 0.01]
  odo_phi: [-0.02, 0.02]
inputs: {v: [-0.3, 0.3], w: [-1, 1]}
parameters: {left_wheel: [0.95, 1], right_wheel: [0.95, 1], left_encoder: 1, right_encoder: 1}
disturbances: {slip: [-0.005, 0.005], yaw_drift: [-0.01, 0.01]}
define:
  half_track: 0.15
  left: left_wheel * (v - half_track * w)
  right: right_wheel * (v + half_track * w)
  speed: (left + right) / 2 + slip
  counted: (left_encoder * left + right_encoder * right) / 2
dynamics:
  px: speed * cos(phi)
  py: speed * sin(phi)
  phi: (right - left) / (2 * half_track)
  odo_x: counted * cos(odo_phi)
  odo_y: counted * sin(odo_phi)
  odo_phi: (right_encoder * right - left_encoder * left) / (2 * half_track) + yaw_drift
outputs:
  x: {value: px, noise: 0.005}
  y: {value: py, noise: 0.005}
  yaw: {value: phi, noise: 0.01, wrap: true}
  odom_x: {value: odo_x, noise: 0.005}
  odom_y: {value: odo_y, noise: 0.005}
  odom_yaw: {value: odo_phi, noise: 0.01, wrap: true}
modes:
  nominal: {}
  weak_left_wheel: {parameters: {left_wheel: [0.4, 0.6]}}
  weak_right_wheel: {parameters: {right_wheel: [0.4, 0.6]}}
  left_encoder_slips: {parameters: {left_encoder: [0.4, 0.6]}}
  right_encoder_slips: {parameters: {right_encoder: [0.4, 0.6]}}
safety:
  position: [px, py]
  robot_radius: 0.2
  frame: map
  keep_in: [[-2, -1.5], [2, -1.5], [2, 1.5], [-2, 1.5]]
  obstacles:
    - {wall: [[0.9, -1.5], [0.9, 0.2]], radius: 0.02}
    - {polygon: [[-1.4, 0.6], [-0.8, 0.7], [-0.9, 1.2], [-1.3, 1.1]]}
horizon: {period: 0.5, steps: 8}
timing: {delay: [0.02, 0.1], lag: [0.04, 0.08], jitter: 0.005, gap: 0.05, stop: 0.05}
robot:
  start: measured
  twist: {forward: v, turn: w}
  sensors:  # the first one's frame is the map
    mocap: {topic: mocap, type: pose, outputs: {x: x, y: y, yaw: yaw}}
    odometry: {topic: odom, outputs: {x: odom_x, y: odom_y, yaw: odom_yaw}}
