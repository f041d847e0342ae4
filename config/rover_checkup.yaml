# Fitted to 120 s of keyboard, taken to be of a healthy robot.
# It drove forward or back at 1.00 of the commanded v.
# It turned at 1.00 of the commanded w.
# Each wheel changes speed by at most 1.2 m/s a second.
# Commands act after a delay of 0.09 s.
# Margin: errors may be 1.5 times the recording's. Gains may vary as they did in it, with 1.2%
# allowed for another floor or load.
# Held out: 36 s, the last 30%, against the same model fitted to the part before. No false alarm.
# Note: recorded in namespace /, so test this robot without --namespace. Topics without a leading
# slash follow the namespace of the test.
# Note: /imu does not show gravity, so its z axis is taken to point up.
# Bounds from data are evidence, not proof: another floor, load or battery can break them.
# A test of 28 s is sure to name: weak_left_wheel at 95% or less; weak_right_wheel at 95% or less;
# weak_drive at 90% or less; weak_turning at 91% or less; low_top_speed at 8% or less;
# left_wheel_scale at 90% or less or at 109% or more; right_wheel_scale at 90% or less or at 110%
# or more; turn_scale at 85% or less or at 110% or more. It often names milder ones.
# It is sure to notice, though perhaps not to name: low_top_speed at 25% or less.
# It cannot see both_wheels_scale.
# What limits that most is how far the gain of v may be off: 1.2% of the distance of a move.
# To do better: allow more room under `safety`, if you have it; record an outside pose too; hold
# each speed steady for several seconds, on the floor where tests will run.
format: 1
safety:  # as given: a test starts in the middle of the space, facing along x
  position: [px, py]
  robot_radius: 0.18
  margin: 0.1  # metres kept free around the robot
  keep_in: [[-2, -2], [2, -2], [2, 2], [-2, 2]]
horizon: {period: 0.5, steps: 56}
timing:  # seconds
  delay: [0.05616, 0.1462]
  jitter: 0.01
  gap: 0.06
  stop: 0.05  # beyond the braking below; add the base's timeout
robot:
  start: measured
  namespace: "/"  # of the recording
  command_topic: "cmd_vel"
  twist: {forward: v, turn: w}
  sensors:
    odometry: {topic: odom, outputs: {x: x, y: y, yaw: yaw}}
    imu: {topic: imu, type: imu, outputs: {yaw: imu_yaw}}
inputs:
  v: [-0.25, 0.25]
  w: [-1, 1]
envelope:  # the commands that the recording showed lie between these and rest
  [[-0.25, -1], [-0.25, 1], [0, -1], [0.241, -0.038],
   [0.25, 0], [0.25, 1]]
modes:  # a test is sure to name these sizes, and judges milder ones too
  nominal: {}
  weak_left_wheel: {parameters: {left_wheel: [0, 0.95]}, and_milder: true}
  weak_right_wheel: {parameters: {right_wheel: [0, 0.95]}, and_milder: true}
  weak_drive: {parameters: {drive: [0, 0.9]}, and_milder: true}
  weak_turning: {parameters: {turning: [0, 0.91]}, and_milder: true}
  low_top_speed: {parameters: {top_speed: [0, 0.08]}, and_milder: true}
  left_wheel_scale_low: {parameters: {left_scale: [-1, 0.9]}, and_milder: true}
  left_wheel_scale_high: {parameters: {left_scale: [1.09, 2]}, and_milder: true}
  right_wheel_scale_low: {parameters: {right_scale: [-1, 0.9]}, and_milder: true}
  right_wheel_scale_high: {parameters: {right_scale: [1.1, 2]}, and_milder: true}
  turn_scale_low: {parameters: {turn_scale: [-1, 0.85]}, and_milder: true}
  turn_scale_high: {parameters: {turn_scale: [1.1, 2]}, and_milder: true}
unseen:  # a test is safe under these too, but cannot tell them from the others
  both_wheels_scale: {parameters: {wheels_scale: [-1, 2]}}
states:  # relative to the pose at which a test starts
  px: [-0.0015, 0.0015]
  py: [-0.0015, 0.0015]
  phi: [-0.005, 0.005]
  odo_x: [-0.0015, 0.0015]
  odo_y: [-0.0015, 0.0015]
  odo_phi: [-0.005, 0.005]
  imu_phi: [-0.005, 0.005]
  left_now: 0
  left_late: 0
  right_now: 0
  right_late: 0
parameters:  # how far a healthy robot's gains may be from the recording's
  ahead_gain: [0.988, 1.012]
  round_gain: [0.988, 1.012]
  odo_ahead_gain: [0.988, 1.012]
  odo_round_gain: [0.988, 1.012]
  gyro_bias: [-0.03098, 0.03098]  # rad/s
  # The sizes of faults: factors, with 1 for healthy.
  left_wheel: 1
  right_wheel: 1
  drive: 1
  turning: 1
  top_speed: 1
  left_scale: 1
  right_scale: 1
  turn_scale: 1
  wheels_scale: 1
disturbances:
  ahead_slip: [-1, 1]
  aside_slip: [-1, 1]
  round_slip: [-1, 1]
  odo_ahead_slip: [-1, 1]
  odo_aside_slip: [-1, 1]
  odo_round_slip: [-1, 1]
  imu_round_slip: [-1, 1]
define:
  # What the base makes of its commands.
  half: 0.135  # of the track
  top: 0.385  # a wheel's fastest in the recording, which showed no limit
  v_goal: v
  w_goal: w
  mixing: abs(v_goal * w_goal)
  left_goal: v_goal - half * w_goal
  right_goal: v_goal + half * w_goal
  v_now: (left_now + right_now) / 2
  w_now: (right_now - left_now) / (2 * half)
  v_late: (left_late + right_late) / 2
  w_late: (right_late - left_late) / (2 * half)
  v_change: abs(v_goal - v_late)
  v_shaped: v_now - 0.1355 * (v_now - v_late)
  w_change: abs(w_goal - w_late)
  w_shaped: w_now + 0.0264 * (w_now - w_late)
  # What the faults make of that.
  pace: abs(v_shaped) + half * abs(w_shaped)
  excess: max(0, pace - top)
  limit: top_speed * top
  left: max(-limit, min(limit, v_shaped - half * w_shaped))
  right: max(-limit, min(limit, v_shaped + half * w_shaped))
  driven: drive * 1.002 * (left + right) / 2
  turned: turning * 0.9988 * (right - left) / (2 * half)
  track: 0.27
  per_track: 1 / track
  own_mean: (left_wheel + right_wheel) / 2
  own_skew: right_wheel - left_wheel
  own_ahead: (own_mean * driven + own_skew * track / 4 * turned)
  own_round: (own_mean * turned + own_skew * per_track * driven)
  ground_mean: (left_wheel * left_scale + right_wheel * right_scale) / 2
  ground_skew: right_wheel * right_scale - left_wheel * left_scale
  ground_ahead: wheels_scale * (ground_mean * driven + ground_skew * track / 4 * turned)
  ground_round: turn_scale * wheels_scale * (ground_mean * turned + ground_skew * per_track * driven)
  weakness: 1 - left_wheel + 1 - right_wheel + 1 - drive + 1 - turning + 1 - top_speed
  damage: min(0.5, abs(1 - left_wheel) + abs(1 - right_wheel) + abs(1 - drive) + abs(1 - turning) + abs(1 - left_scale) + abs(1 - right_scale) + abs(1 - turn_scale) + abs(1 - wheels_scale) + max(0, min(pace, top) - limit) / top)
  stretch: max(0, left_scale - 1) + max(0, right_scale - 1) + max(0, turn_scale - 1) + max(0, wheels_scale - 1)
  unevenness: abs(left_scale - right_scale)
  leaning: min(1, unevenness / 0.02)
  straying: damage * 0.015 * pace + min(excess, weakness * top)
  # Speeds along the robot's own axes, each with what may be unexplained.
  ahead_doubt: 0.0003 + 0.003 * abs(v_now) + 0.0032 * abs(w_now) + 0.71 * v_change + excess + straying + 0.032 * leaning * abs(w_now) + 0.71 * stretch * v_change + 0.0054 * unevenness * w_change + weakness * (0.6 * v_change + 0.027 * w_change)
  ahead: ahead_gain * (ground_ahead) + ahead_slip * ahead_doubt
  aside_doubt: 0.0003 + 0.003 * abs(v_now) + 0.00041 * abs(w_now) + 0.003 * v_change + 0.0014 * w_change + straying
  aside: 0 + aside_slip * aside_doubt
  round_doubt: 0.001 + 0.022 * abs(v_now) + 0.003 * abs(w_now) + 0.85 * v_change + 0.33 * w_change + 7.4 * excess + 7.4 * straying + 0.66 * unevenness * v_change + 0.32 * stretch * w_change + weakness * (1.5 * v_change + 0.6 * w_change)
  round: round_gain * (0.9993 * ground_round) + round_slip * round_doubt
  odo_ahead_doubt: 0.0003 + 0.003 * abs(v_now) + 0.00041 * abs(w_now) + 0.71 * v_change + excess + straying + weakness * (0.6 * v_change + 0.027 * w_change)
  odo_ahead: odo_ahead_gain * (own_ahead) + odo_ahead_slip * odo_ahead_doubt
  odo_aside_doubt: 0.0003 + 0.003 * abs(v_now) + 0.00041 * abs(w_now) + 0.003 * v_change + 0.0014 * w_change + straying
  odo_aside: 0 + odo_aside_slip * odo_aside_doubt
  odo_round_doubt: 0.001 + 0.022 * abs(v_now) + 0.003 * abs(w_now) + 1.1 * v_change + 0.32 * w_change + 7.4 * excess + 7.4 * straying + weakness * (1.5 * v_change + 0.6 * w_change)
  odo_round: odo_round_gain * (own_round) + odo_round_slip * odo_round_doubt
  imu_round_doubt: 0.001 + 0.022 * abs(v_now) + 0.003 * abs(w_now) + 0.85 * v_change + 0.33 * w_change + 7.4 * excess + 7.4 * straying + 0.66 * unevenness * v_change + 0.32 * stretch * w_change + weakness * (1.5 * v_change + 0.6 * w_change)
  imu_round: round_gain * (0.9993 * ground_round) + imu_round_slip * imu_round_doubt
dynamics:
  px: ahead * cos(phi) - aside * sin(phi)
  py: ahead * sin(phi) + aside * cos(phi)
  phi: round
  odo_x: odo_ahead * cos(odo_phi) - odo_aside * sin(odo_phi)
  odo_y: odo_ahead * sin(odo_phi) + odo_aside * cos(odo_phi)
  odo_phi: odo_round
  imu_phi: imu_round + gyro_bias
  left_now: max(-1.2, min(1.2, (left_goal - left_now) / 0.0622))
  left_late: max(-1.2, min(1.2, (left_goal - left_late) / 0.425))
  right_now: max(-1.2, min(1.2, (right_goal - right_now) / 0.0622))
  right_late: max(-1.2, min(1.2, (right_goal - right_late) / 0.425))
outputs:
  x: {value: odo_x, noise: 0.0015, wander: 0}
  y: {value: odo_y, noise: 0.0015, wander: 0}
  yaw: {value: odo_phi, noise: 0.005, wander: 0, wrap: true}
  imu_yaw: {value: imu_phi, noise: 0.005, wander: 0, wrap: true}
