# A mecanum base has four driven wheels with slanted rollers, and takes a Twist.
# docs/kinds.md describes this format.
format: 1
driver: topic

inputs: {vx: forward, vy: sideways, wz: turn}

# The rate of turn is first multiplied by half the sum of the track and the wheelbase.
actuators:
  type: wheels
  spans_wheelbase: true
  matrix:
    front_left: [1, -1, -1]
    front_right: [1, 1, 1]
    rear_left: [1, 1, -1]
    rear_right: [1, -1, 1]

commands:
  combinations: hull
  usual: {vx: 0.2, vy: 0.2, wz: 0.6}
  fastest: {vx: 2, vy: 2, wz: 4}

# The catalogue in docs/checkups.md has the sizes and the causes of these families.
faults:
  weak_front_left_wheel: {acts_on: actuator, actuators: [front_left], healthy: 1}
  weak_front_right_wheel: {acts_on: actuator, actuators: [front_right], healthy: 1}
  weak_rear_left_wheel: {acts_on: actuator, actuators: [rear_left], healthy: 1}
  weak_rear_right_wheel: {acts_on: actuator, actuators: [rear_right], healthy: 1}
  weak_drive: {acts_on: command, axes: [forward], healthy: 1}
  weak_sideways: {acts_on: command, axes: [sideways], healthy: 1}
  weak_turning: {acts_on: command, axes: [turn], healthy: 1}
  low_top_speed: {acts_on: speed_limit, healthy: 1}
  front_left_wheel_scale: {acts_on: ground, actuators: [front_left], healthy: 1}
  front_right_wheel_scale: {acts_on: ground, actuators: [front_right], healthy: 1}
  rear_left_wheel_scale: {acts_on: ground, actuators: [rear_left], healthy: 1}
  rear_right_wheel_scale: {acts_on: ground, actuators: [rear_right], healthy: 1}
  turn_scale:
    acts_on: ground
    axes: [turn]
    healthy: 1
    causes: a wrong track or wheelbase, rollers that are worn or seized
    correction: mecanum_drive_controller's kinematics.sum_of_robot_center_projection_on_X_Y_axis
  both_wheels_scale:
    acts_on: ground
    axes: [forward, sideways, turn]
    healthy: 1
    meaning: all wheels cover {} of the ground that their encoders report
    correction: mecanum_drive_controller's kinematics.wheels_radius
    if_reversed: "All wheels run backwards: check the signs of their joints."

# These are assumptions, and none was measured on hardware. A unit of 1 marks a ratio.
priors_from: diffdrive
priors:
  radius: {value: 0.3, unit: m, origin: "A placeholder for a small indoor base."}
  test_seconds: {value: 42, unit: s, origin: "Each axis gets as long as a differential drive's."}
  guessed_track: {value: 0.6, unit: m, origin: "A judgement, of track and wheelbase together."}
  least_track: {value: 0.2, unit: m, origin: "A judgement, of track and wheelbase together."}
  most_track: {value: 1.4, unit: m, origin: "A judgement, of track and wheelbase together."}
  gain_allowance:
    value: 0.015
    unit: 1
    origin: A judgement. Rollers lose 2.5% sideways on a simulated base, and floors change that.
  full_lean: {value: 0, unit: 1, origin: "A roller touches the floor at one point."}
  tyre_width: {value: 0, unit: 1, origin: "A roller touches the floor at one point."}
  uneven_slip:
    value: 0.4
    unit: 1
    origin: A simulated base with a reversed wheel needed 0.3.
  uneven_drag:
    value: 0.8
    unit: 1
    origin: A simulated dead wheel lagged by 2% in a turn, and by up to 6% otherwise.
  most_drag: {value: 0.06, unit: 1, origin: "That simulated wheel needed 0.04."}
  unsteady_drag:
    value: 0.5
    unit: 1
    origin: That wheel lagged by 4.5% in a slow turn, and by 2% in a fast one.
  most_unsteady_drag: {value: 0.03, unit: 1, origin: "That wheel needed just over 0.02."}
  baseline_crab: {value: 0.1, unit: 1, origin: "A loose bound, tried only in simulation."}
