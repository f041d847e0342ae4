# A Unitree Go2 walks under its own controller, and takes speeds through the SDK's SportClient.
# docs/kinds.md describes this format.
format: 1
driver: go2

# Each input commands the body's speed along one axis.
inputs: {vx: forward, vy: sideways, wz: turn}

# The gait follows each input by itself, so the matrix is the identity.
actuators:
  type: gait
  matrix:
    forward: [1, 0, 0]
    sideways: [0, 1, 0]
    turn: [0, 0, 1]

commands:
  combinations: hull  # It can follow any command between rest and those that it has followed.
  usual: {vx: 0.5, vy: 0.3, wz: 0.8}  # These are a baseline's limits in m/s and rad/s.
  fastest: {vx: 1.5, vy: 1, wz: 2}  # A baseline accepts no higher limits.

# The catalogue in docs/checkups.md has the sizes and the causes of these families. A fault that
# acts on the ground is an error of the legs' odometry, so a file without odometry has none.
faults:
  weak_drive: {acts_on: command, axes: [forward], healthy: 1}
  weak_sideways: {acts_on: command, axes: [sideways], healthy: 1}
  weak_turning: {acts_on: command, axes: [turn], healthy: 1}
  turn_scale: {acts_on: ground, axes: [turn], healthy: 1}
  both_wheels_scale: {acts_on: ground, axes: [forward, sideways], healthy: 1}

# These are assumptions, and none was measured on hardware. A unit of 1 marks a ratio.
priors:
  # --- The robot and its test ---
  # The robot's radius, unless --radius gives it.
  radius: {value: 0.4, unit: m, origin: "A placeholder, a little over half a Go2's length."}
  # The free distance from the start to each wall, unless --space gives it.
  room: {value: 4, unit: m, origin: "A placeholder."}
  # The longest that a test may drive.
  test_seconds: {value: 58, unit: s, origin: "A design choice, which keeps a test under a minute."}
  # The length that turns a gait's rate of turn into a speed of its feet.
  turning_lever: {value: 0.3, unit: m, origin: "A judgement, not a measurement."}

  # --- A healthy robot, beyond what its recording shows ---
  # The share by which another floor or load may change a gain.
  gain_allowance:
    value: 0.03
    unit: 1
    origin: Chosen on a simulated Go2, with other floors and loads.
  # How far a driver may cut a command that the recording never showed.
  command_step:
    value: 0.01
    unit: m/s or rad/s
    origin: A TurtleBot3's driver cuts commands to hundredths.
  # The share by which another floor or load may change one axis's effect on another.
  leak_change:
    value: 0.5
    unit: 1
    origin: Chosen on a simulated Go2, whose leak changed under a load.
  # The share of one axis's speed by which the robot may drift along another.
  cross_drift: {value: 0.03, unit: 1, origin: "Set equal to gain_allowance."}
  # The distance by which the body may suddenly shift, before --margin.
  stumble:
    value: 0.1
    unit: m
    origin: Chosen on a simulated Go2, which stalled and then lurched.
  # How far a gyro's bias may be beyond the recording's.
  gyro_bias: {value: 0.03, unit: rad/s, origin: "A judgement, not a measurement."}
  # The least noise of a position.
  least_position_noise: {value: 0.0015, unit: m, origin: "Chosen on simulated robots."}
  # The least noise of a heading.
  least_heading_noise: {value: 0.005, unit: rad, origin: "Chosen on simulated robots."}
  # The share that is added to wander, for a transient that the recording missed.
  spare_wander: {value: 0.4, unit: 1, origin: "Chosen on simulated robots."}
  # The most that this adds to a position.
  most_spare_position: {value: 0.002, unit: m, origin: "Chosen on simulated robots."}
  # The most that this adds to a heading.
  most_spare_heading: {value: 0.005, unit: rad, origin: "Chosen on simulated robots."}
  # The least error of a speed along the floor, even at rest.
  least_linear_slip: {value: 0.0003, unit: m/s, origin: "Chosen on simulated robots."}
  # The least error of the rate of turn, even at rest.
  least_angular_slip: {value: 0.001, unit: rad/s, origin: "Chosen on simulated robots."}
  # The least error on every axis, as a share of each speed.
  least_slip_share: {value: 0.003, unit: 1, origin: "Chosen on simulated robots."}

  # --- A damaged robot, which no recording shows ---
  # The share of its speed by which it strays from the model, for each unit of a fault's size.
  straying: {value: 0.015, unit: 1, origin: "Chosen on simulated robots."}
  # The distance of a size from health beyond which it strays no further.
  worst_damage: {value: 0.5, unit: 1, origin: "Chosen on simulated robots."}
  # The share of an unsettled change of command by which a dead part may be off, on that axis.
  own_axis_transient: {value: 0.2, unit: 1, origin: "Chosen on simulated robots."}
  # The share of a speed that legs must lose before they stall now and then.
  crawling_from: {value: 0.3, unit: 1, origin: "Chosen on a simulated Go2."}
  # Half the share of the speed that stalls may cost, for each unit of further loss.
  stalling: {value: 0.05, unit: 1, origin: "Chosen on a simulated Go2."}

  # --- A robot that has not been measured, on which a baseline's safety rests ---
  # The least true speed over the commanded one.
  baseline_least_gain: {value: 0.3, unit: 1, origin: "A loose bound, tried only in simulation."}
  # The greatest true speed over the commanded one.
  baseline_most_gain: {value: 1.3, unit: 1, origin: "A loose bound, tried only in simulation."}
  # The longest delay before a command acts.
  baseline_delay: {value: 0.3, unit: s, origin: "A loose bound, tried only in simulation."}
  # The shortest time constant of a change of speed.
  baseline_least_lag: {value: 0.03, unit: s, origin: "A loose bound, tried only in simulation."}
  # The longest such time constant, unless --response gives it.
  baseline_most_lag: {value: 0.3, unit: s, origin: "A loose bound, tried only in simulation."}
  # The unasked turning for each metre driven.
  baseline_veer: {value: 0.3, unit: rad/m, origin: "A loose bound, tried only in simulation."}
  # The unasked speed at right angles to the commanded one, as a share of it.
  baseline_crab: {value: 0.2, unit: 1, origin: "A loose bound, tried only in simulation."}
  # The drift along the floor.
  baseline_linear_slip: {value: 0.04, unit: m/s, origin: "A loose bound, tried only in simulation."}
  # The drift of the heading.
  baseline_angular_slip:
    value: 0.2
    unit: rad/s
    origin: A loose bound, tried only in simulation.
  # The error of a position.
  baseline_position_noise:
    value: 0.12
    unit: m
    origin: A loose bound, tried only in simulation.
  # The error of a heading.
  baseline_heading_noise:
    value: 0.2
    unit: rad
    origin: A loose bound, tried only in simulation.
  # A gyro's bias.
  baseline_gyro_bias: {value: 0.05, unit: rad/s, origin: "A loose bound, tried only in simulation."}
