# Three omni wheels stand on a circle, at 60, 180 and 300 degrees from straight ahead.
# The track is that circle's diameter.
format: 1
inputs: {vx: forward, vy: sideways, wz: turn}
actuators:
  type: wheels
  matrix:
    left: [-sqrt(3)/2, 1/2, 1]
    rear: [0, -1, 1]
    right: [sqrt(3)/2, 1/2, 1]
commands:
  combinations: hull
  usual: {vx: 0.2, vy: 0.2, wz: 1}
  fastest: {vx: 1, vy: 1, wz: 3}
faults:
  weak_left_wheel: {acts_on: actuator, actuators: [left], healthy: 1}
  weak_right_wheel: {acts_on: actuator, actuators: [right], healthy: 1}
  weak_rear_wheel:
    acts_on: actuator
    actuators: [rear]
    healthy: 1
    size: rear_wheel
    sizes: [0, 1]
    meaning: the rear wheel turns at {} of its healthy speed
    causes: a jammed roller, a worn motor
  weak_drive: {acts_on: command, axes: [forward], healthy: 1}
  weak_sideways: {acts_on: command, axes: [sideways], healthy: 1}
  weak_turning: {acts_on: command, axes: [turn], healthy: 1}
  low_top_speed: {acts_on: speed_limit, healthy: 1}
  rear_wheel_scale:
    acts_on: ground
    actuators: [rear]
    healthy: 1
    size: rear_scale
    sizes: [-1, 2]
    meaning: the rear wheel covers {} of the ground that its encoder reports
    causes: worn rollers, a wrong radius
    correction: the rear wheel's radius
priors_from: diffdrive
priors:
  test_seconds: {value: 42, unit: s, origin: "Each axis gets as long as a differential drive's."}
