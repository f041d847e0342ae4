# Another file of the first release's, in which one pair has to wait for a second round.
format: 1
states:  # relative to the pose at which a test starts
  px: [-0.01241, 0.01241]
  py: [-0.01241, 0.01241]
  phi: [-0.2789, 0.2789]
  odo_x: [-0.01241, 0.01241]  # where the odometry believes the robot to be
  odo_y: [-0.01241, 0.01241]
inputs:  # a test commands no more than the recording did
  v: [-0.15, 0.15]
  w: [-1, 1]
parameters:  # achieved over commanded speed
  drive_gain: [0.9503, 1.05]
  turn_gain: [0.9181, 1.015]
  left_wheel: 1
  right_wheel: 1
  odo_scale: 1
disturbances:  # speed that the commands do not explain, in m/s and rad/s
  drive_slip: [-0.004148, 0.004148]
  side_slip: [-0.003, 0.003]
  turn_slip: [-0.04789, 0.04789]
define:
  drive: drive_gain * v
  turn: turn_gain * w
  side: 0
  half_track: 0.08  # half the distance between the wheels: measure it
  both_wheels: (left_wheel + right_wheel) / 2
  imbalance: (right_wheel - left_wheel) / 2
  ahead: both_wheels * drive + imbalance * half_track * turn
  rate: both_wheels * turn + imbalance / half_track * drive
dynamics:
  px: (ahead + drive_slip) * cos(phi) - (side + side_slip) * sin(phi)
  py: (ahead + drive_slip) * sin(phi) + (side + side_slip) * cos(phi)
  phi: rate + turn_slip
  odo_x: (odo_scale * ahead + drive_slip) * cos(phi) - (odo_scale * side + side_slip) * sin(phi)
  odo_y: (odo_scale * ahead + drive_slip) * sin(phi) + (odo_scale * side + side_slip) * cos(phi)
outputs:
  x: {value: px, noise: 0.01241}
  y: {value: py, noise: 0.01241}
  yaw: {value: phi, noise: 0.2789, wrap: true}
modes:  # `afd mildest` finds how much milder a fault could be
  nominal: {}
  weak_drive: {parameters: {drive_gain: [0.2501, 0.5502]}}
  weak_turning: {parameters: {turn_gain: [0.2416, 0.5315]}}
  weak_left_wheel: {parameters: {left_wheel: [0.25, 0.55]}}
  weak_right_wheel: {parameters: {right_wheel: [0.25, 0.55]}}
  # Without mocap, odometry that reads short looks just like a weak drive.
  odometry_reads_long: {parameters: {odo_scale: [1.6, 2]}, outputs: {x: odo_x, y: odo_y}}
safety:  # not from the recording: put in your robot's size and your room
  position: [px, py]
  robot_radius: 0.2
  keep_in: [[-2, -2], [2, -2], [2, 2], [-2, 2]]
horizon: {period: 0.5, steps: 20}
timing:  # seconds
  delay: [0.09, 0.19]
  lag: [0.024, 0.0375]
  jitter: 0.01
  gap: 0.06
  stop: 0.2  # a guess at the braking time, beyond delay and lag
robot:
  start: measured
  command_topic: "/cmd_vel"
  twist: {forward: v, turn: w}
  sensors:
    odometry:
      topic: "/odom"
      type: odometry
      clock: auto
      outputs: {x: x, y: y, yaw: yaw}
