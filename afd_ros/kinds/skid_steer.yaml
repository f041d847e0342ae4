# A skid steer has four driven wheels that do not steer, and takes a Twist.
# docs/kinds.md describes this format.
format: 1
driver: topic

inputs: {v: forward, w: turn}

# The track here is the one that the firmware reckons with. It is often wider than the true one, to
# make up for the skidding, so a calibration learns it from the wheels' angles.
actuators:
  type: wheels
  matrix:
    front_left: [1, -1]
    front_right: [1, 1]
    rear_left: [1, -1]
    rear_right: [1, 1]

commands:
  combinations: hull
  usual: {v: 0.2, w: 0.6}
  fastest: {v: 2, w: 4}

# The catalogue in docs/checkups.md has the sizes and the causes of these families. A wheel whose
# motor is dead rolls along on a straight, and so shows only in turns.
faults:
  weak_left_wheel:
    acts_on: actuator
    actuators: [front_left, rear_left]
    healthy: 1
    meaning: the left wheels turn at {} of their healthy speed
  weak_right_wheel:
    acts_on: actuator
    actuators: [front_right, rear_right]
    healthy: 1
    meaning: the right wheels turn at {} of their healthy speed
  weak_front_left_wheel: {acts_on: actuator, actuators: [front_left], healthy: 1}
  weak_front_right_wheel: {acts_on: actuator, actuators: [front_right], healthy: 1}
  weak_rear_left_wheel: {acts_on: actuator, actuators: [rear_left], healthy: 1}
  weak_rear_right_wheel: {acts_on: actuator, actuators: [rear_right], healthy: 1}
  weak_front_left_wheel_idling:
    {acts_on: actuator, actuators: [front_left], axes: [turn], healthy: 1}
  weak_front_right_wheel_idling:
    {acts_on: actuator, actuators: [front_right], axes: [turn], healthy: 1}
  weak_rear_left_wheel_idling: {acts_on: actuator, actuators: [rear_left], axes: [turn], healthy: 1}
  weak_rear_right_wheel_idling:
    {acts_on: actuator, actuators: [rear_right], axes: [turn], healthy: 1}
  weak_drive: {acts_on: command, axes: [forward], healthy: 1}
  weak_turning: {acts_on: command, axes: [turn], healthy: 1}
  low_top_speed: {acts_on: speed_limit, healthy: 1}
  left_wheel_scale:
    acts_on: ground
    actuators: [front_left, rear_left]
    healthy: 1
    meaning: the left wheels cover {} of the ground that their encoders report
    causes: worn or flat tyres, a wrong radius, a slipping hub, one of the two running backwards
    if_reversed: "Those wheels run backwards: check the signs of their joints, and their leads."
  right_wheel_scale:
    acts_on: ground
    actuators: [front_right, rear_right]
    healthy: 1
    meaning: the right wheels cover {} of the ground that their encoders report
    causes: worn or flat tyres, a wrong radius, a slipping hub, one of the two running backwards
    if_reversed: "Those wheels run backwards: check the signs of their joints, and their leads."
  turn_scale:
    acts_on: ground
    axes: [turn]
    healthy: 1
    causes: a changed multiplier of the track, other tyres, a floor unlike any usual one
  both_wheels_scale:
    acts_on: ground
    axes: [forward, turn]
    healthy: 1
    meaning: all wheels cover {} of the ground that their encoders report
    if_reversed: "All wheels run backwards: check the signs of their joints."

# These are assumptions, and none was measured on hardware. A unit of 1 marks a ratio.
priors_from: diffdrive
priors:
  radius: {value: 0.35, unit: m, origin: "A placeholder, a little over a Jackal's."}
  guessed_track: {value: 0.6, unit: m, origin: "A judgement, of the firmware's track."}
  least_track: {value: 0.15, unit: m, origin: "A judgement, of the firmware's track."}
  most_track: {value: 1.4, unit: m, origin: "A judgement, of the firmware's track."}
  least_skid:
    value: 1.5
    unit: 1
    origin: Clearpath's settings for a Jackal multiply its track by 1.5.
  most_skid: {value: 1.9, unit: 1, origin: "Those for a Husky multiply it by 1.875."}
  floor_change:
    value: 0.1
    unit: 1
    origin: A simulated base turned 8% less with a fifth more grip.
  gain_allowance: {value: 0.008, unit: 1, origin: "A judgement: twice a differential drive's."}
  pivot_shift:
    value: 0.05
    unit: 1
    origin: A judgement. A load of a tenth moved a simulated base's pivot by 0.01.
  cross_drift:
    value: 0.05
    unit: 1
    origin: A simulated base slid outwards in an arc, by 4% more on a slippery floor.
  uneven_slip:
    value: 0.7
    unit: 1
    origin: A simulated base with a dead or a locked wheel needed 0.6.
  unsteady_drag:
    value: 0.2
    unit: 1
    origin: A simulated dead wheel lagged by a fifth more in an arc than on the spot.
  most_unsteady_drag: {value: 0.2, unit: 1, origin: "As unsteady_drag, for a wheel that stands."}
