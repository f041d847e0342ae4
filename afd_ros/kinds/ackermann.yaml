# A car is driven by one motor and steered by its front wheels. Its pose is that of the middle of
# its rear axle. docs/kinds.md describes this format.
format: 1
driver: topic

# The second input is the angle of a virtual front wheel in the middle, with left positive.
inputs: {v: forward, steering: turn}

actuators:
  type: steered
  matrix:
    drive: [1, 0]
    servo: [0, 1]

commands:
  combinations: hull  # of speeds and angles. It is never told to steer while it stands.
  usual: {v: 0.5, steering: 0.3}
  fastest: {v: 2, steering: 0.7}

# The catalogue in docs/checkups.md has the sizes and the causes of these families.
faults:
  weak_drive:
    acts_on: actuator
    actuators: [drive]
    healthy: 1
    causes: a weak battery or motor, a dragging drive train, a node that scales the command
  both_wheels_scale:
    acts_on: ground
    axes: [forward]
    healthy: 1
    size: wheels_scale
    sizes: [-1, 1.5]
    meaning: it covers {} of the ground that its odometry reports
    causes: worn tyres, a wrong radius or gear ratio, a slipping clutch
    correction: >-
      take {} as a factor. Divide a VESC's speed_to_erpm_gain by it, or multiply
      ackermann_steering_controller's traction_wheels_radius or bicycle_steering_controller's
      traction_wheel_radius by it
    if_reversed: "It drives backwards: check the motor's direction and the sign of its gain."
  steering_trim: {acts_on: steering_offset, healthy: 0}
  steering_gain: {acts_on: steering_gain, healthy: 1}
  steering_stuck: {acts_on: steering_angle, healthy: 0}
  steering_play: {acts_on: steering_backlash, healthy: 0}

# These are assumptions, and none was measured on hardware. A unit of 1 marks a ratio.
priors_from: diffdrive
priors:
  radius: {value: 0.45, unit: m, origin: "A placeholder, from the rear axle to a 1:10 car's nose."}
  room: {value: 3, unit: m, origin: "A placeholder."}
  test_seconds: {value: 30, unit: s, origin: "A design choice, for six moves."}
  gain_allowance:
    value: 0.01
    unit: 1
    origin: A judgement, since a car's tyres slide a little in every bend.
  pivot_shift: {value: 0, unit: 1, origin: "A car has no pivot."}
  full_lean: {value: 0, unit: 1, origin: "A car's tyres are not told apart."}
  tyre_width: {value: 0, unit: 1, origin: "A car's tyres are not told apart."}
  steering_straying:
    value: 0.05
    unit: 1
    origin: A judgement, of how far a linkage is from turning the wheels in proportion.
  baseline_veer:
    value: 0.3
    unit: rad/m
    origin: A loose bound, which is a trim of 6 degrees on a 1:10 car.
