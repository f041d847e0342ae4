# Its own robot passed a test of this file.
# Fitted to 143 s of the baseline, taken to be of a healthy robot.
# It drove forward or back at 1.00 of the commanded v.
# It turned at 1.00 of the commanded w.
# Each wheel changes speed by at most 1.2 m/s a second.
# Commands act after a delay of 0.12 s.
# Margin: errors may be 1.5 times the recording's. Gains may vary as they did in it, with 0.4%
# allowed for another floor or load.
# Tests use the values of v that were held: -0.25, -0.15, 0.15, 0.25 m/s.
# Tests use the values of w that were held: -1, -0.6, 0.6, 1 rad/s.
# Held out: 43 s, the last 30%, against the same model fitted to the part before. No false alarm.
# Note: the sensor scan sweeps last beam first, and is stamped +0.076 s from mid-sweep.
# Bounds from data are evidence, not proof: another floor, load or battery can break them.
# A test of 18 s is sure to name: weak_left_wheel at 89% or less; weak_right_wheel at 89% or less;
# weak_drive at 56% or less; weak_turning at 82% or less; low_top_speed at 14% or less;
# left_wheel_scale at 80% or less or at 113% or more; right_wheel_scale at 80% or less or at 113%
# or more; turn_scale at 66% or less or at 139% or more; both_wheels_scale at 75% or less or at
# 128% or more; gyro_scale at 80% or less or at 120% or more; gyro_bias at -0.07 rad/s or less or
# at 0.07 rad/s or more; late_commands at 0.8 s or more. It often names milder ones.
# That is in 3 by 3 m. Each test fits its own room.
# It is sure to notice, though perhaps not to name: weak_drive at 86% or less; weak_turning at 93%
# or less; low_top_speed at 30% or less; left_wheel_scale at 93% or less; right_wheel_scale at 93%
# or less; turn_scale at 93% or less or at 107% or more; both_wheels_scale at 93% or less or at
# 107% or more; gyro_scale at 93% or less or at 107% or more; late_commands at 0.6 s or more.
# It cannot be sure to find even the worst scan_scale.
# What limits that most is the noise of the poses, against the largest v recorded: 1.0% of the
# distance of a move.
# To do better: allow more room under `safety`, if you have it; hold each speed steady for several
# seconds, on the floor where tests will run.
format: 1
safety:  # the lidar finds the room
  position: [px, py]
  robot_radius: 0.18
  margin: 0.1  # metres kept free around the robot
horizon: {period: 0.5, steps: 56, pause: 6}
timing:  # seconds
  delay: [0.08814, 0.1781]
  further_delay: late
  jitter: 0.01
  gap: 0.06
  stop: 0.05  # beyond the braking below; add the base's timeout
robot:
  start: measured
  command_topic: "cmd_vel"
  twist: {forward: v, turn: w}
  sensors:
    odometry: {topic: odom, outputs: {x: x, y: y, yaw: yaw}}
    imu: {topic: imu, type: imu, outputs: {yaw: imu_yaw}}
    scan: {topic: scan, type: scan, mount: [0.0, 0.0, -0.001], sweep: -1, stamp_offset: 0.076, scale: scan_scale, gap: 0.32, outputs: {x: scan_x, y: scan_y, yaw: scan_yaw}}
inputs:
  v: [-0.25, 0.25]
  w: [-1, 1]
envelope:  # the commands that the recording showed lie between these and rest
  [[-0.25, -1], [-0.25, 1], [0.25, -1], [0.25, 1]]
held:  # the recording held these, so a test prefers them
  [[-0.25, 0], [-0.15, 0], [0.15, 0], [0.25, 0],
   [0, -1], [0, -0.6], [0, 0.6], [0, 1]]
shown:  # any other value is in doubt, the more so the further it is from these
  v: {values: [-0.25, -0.15, -0.07, 0, 0.07, 0.15, 0.25], step: 0.01}
  w: {values: [-1, -0.6, -0.3, 0, 0.3, 0.6, 1], step: 0.01}
modes:  # a test is sure to name these sizes, and judges milder ones too
  nominal: {}
  weak_left_wheel: {parameters: {left_wheel: [0, 0.89]}, and_milder: true}
  weak_right_wheel: {parameters: {right_wheel: [0, 0.89]}, and_milder: true}
  weak_drive: {parameters: {drive: [0, 0.56]}, and_milder: true}
  weak_turning: {parameters: {turning: [0, 0.82]}, and_milder: true}
  low_top_speed: {parameters: {top_speed: [0.05, 0.14]}, and_milder: true}
  left_wheel_scale_low: {parameters: {left_scale: [-1, 0.8]}, and_milder: true}
  left_wheel_scale_high: {parameters: {left_scale: [1.13, 2]}, and_milder: true}
  right_wheel_scale_low: {parameters: {right_scale: [-1, 0.8]}, and_milder: true}
  right_wheel_scale_high: {parameters: {right_scale: [1.13, 2]}, and_milder: true}
  turn_scale_low: {parameters: {turn_scale: [-1, 0.66]}, and_milder: true}
  turn_scale_high: {parameters: {turn_scale: [1.39, 2]}, and_milder: true}
  both_wheels_scale_low: {parameters: {wheels_scale: [-1, 0.75]}, and_milder: true}
  both_wheels_scale_high: {parameters: {wheels_scale: [1.28, 2]}, and_milder: true}
  gyro_scale_low: {parameters: {gyro_scale: [-1, 0.8]}, and_milder: true}
  gyro_scale_high: {parameters: {gyro_scale: [1.2, 2]}, and_milder: true}
  gyro_scale_degrees: {parameters: {gyro_scale: [50, 65]}}
  gyro_bias_low: {parameters: {gyro_bias: [-0.5, -0.07]}, and_milder: true}
  gyro_bias_high: {parameters: {gyro_bias: [0.07, 0.5]}, and_milder: true}
  scan_scale_low: {parameters: {scan_scale: [0.85, 0.85]}, and_milder: true}
  scan_scale_high: {parameters: {scan_scale: [1.15, 1.15]}, and_milder: true}
  late_commands: {parameters: {late: [0.8, 1]}, and_milder: true}
  no_motion: {parameters: {motion: [0, 0]}}
states:  # relative to the pose at which a test starts
  px: [-0.0034, 0.0034]
  py: [-0.0034, 0.0034]
  phi: [-0.005, 0.005]
  odo_x: [-0.0015, 0.0015]
  odo_y: [-0.0015, 0.0015]
  odo_phi: [-0.005, 0.005]
  imu_phi: [-0.005, 0.005]
  scan_x: [-0.0034, 0.0034]
  scan_y: [-0.0034, 0.0034]
  scan_phi: [-0.005, 0.005]
  left_now: 0
  left_late: 0
  right_now: 0
  right_late: 0
parameters:  # how far a healthy robot's gains may be from the recording's
  body_vx_gain: [0.996, 1.004]
  body_wz_gain: [0.996, 1.004]
  odo_vx_gain: [0.9959, 1.004]
  odo_wz_gain: [0.996, 1.004]
  gyro_bias: [-0.03121, 0.03121]  # rad/s
  scan_scale: [0.98, 1.02]
  # The sizes of faults, at their healthy values.
  left_wheel: 1
  right_wheel: 1
  drive: 1
  turning: 1
  top_speed: 1
  left_scale: 1
  right_scale: 1
  turn_scale: 1
  wheels_scale: 1
  gyro_scale: 1
  late: 0
  motion: 1
disturbances:
  body_vx_slip: [-1, 1]
  body_vy_slip: [-1, 1]
  body_wz_slip: [-1, 1]
  odo_vx_slip: [-1, 1]
  odo_vy_slip: [-1, 1]
  odo_wz_slip: [-1, 1]
  imu_wz_slip: [-1, 1]
define:
  # What the base makes of its commands.
  top: 0.385  # a wheel's fastest in the recording, which showed no limit
  half_track: 0.135  # metres
  mixing: abs(v * w)
  left_goal: v - half_track * w
  right_goal: v + half_track * w
  v_now: (left_now + right_now) / 2
  w_now: (right_now - left_now) / (2 * half_track)
  v_late: (left_late + right_late) / 2
  w_late: (right_late - left_late) / (2 * half_track)
  v_change: abs(v - v_late)
  v_shaped: v_now - 0.1264 * (v_now - v_late)
  w_change: abs(w - w_late)
  w_shaped: w_now - 0.005828 * (w_now - w_late)
  pace: abs(v_shaped) + half_track * abs(w_shaped)
  excess: max(0, pace - top)
  # What the faults make of that.
  limit: top_speed * top
  left_limited: max(-limit, min(limit, v_shaped - half_track * w_shaped))
  right_limited: max(-limit, min(limit, v_shaped + half_track * w_shaped))
  driven_vx: motion * (drive * 1.001 * (left_limited + right_limited) / 2)
  driven_wz: motion * (turning * (right_limited - left_limited) / (2 * half_track))
  track: 0.27  # metres
  per_track: 1 / track
  own_vx: (left_wheel + right_wheel) / 2 * driven_vx + (right_wheel - left_wheel) * track / 4 * driven_wz
  own_wz: (left_wheel + right_wheel) / 2 * driven_wz + (right_wheel - left_wheel) * per_track * driven_vx
  ground_vx: wheels_scale * ((left_wheel * left_scale + right_wheel * right_scale) / 2 * driven_vx + (right_wheel * right_scale - left_wheel * left_scale) * track / 4 * driven_wz)
  ground_wz: turn_scale * wheels_scale * ((left_wheel * left_scale + right_wheel * right_scale) / 2 * driven_wz + (right_wheel * right_scale - left_wheel * left_scale) * per_track * driven_vx)
  over_limit: max(0, min(max(pace, abs(v) + half_track * abs(w)), top) - limit) / top
  weakness: over_limit + 1 - drive + 1 - turning + 1 - left_wheel + 1 - right_wheel
  unevenness: abs(left_scale - right_scale)
  leaning: min(1, unevenness / 0.02)
  damage: min(0.5, over_limit + abs(1 - left_wheel) + abs(1 - right_wheel) + abs(1 - drive) + abs(1 - turning) + abs(1 - left_scale) + abs(1 - right_scale) + abs(1 - turn_scale) + abs(1 - wheels_scale))
  straying: damage * 0.015 * pace + min(excess, weakness * top)
  # Speeds along the robot's own axes, each with what may be unexplained.
  body_vx_error_bound: 0.0003 + 0.001 * abs(v_now) + 0.0032 * abs(w_now) + 0.00024 * w_change + excess + 0.068 * mixing + straying + 0.032 * leaning * abs(w_now) + weakness * (0.6 * v_change + 0.027 * w_change)
  body_vx: body_vx_gain * (1.002 * ground_vx) + body_vx_slip * body_vx_error_bound
  body_vy_error_bound: 0.0003 + 0.001 * abs(v_now) + 0.0019 * abs(w_now) + straying
  body_vy: body_vy_slip * body_vy_error_bound
  body_wz_error_bound: 0.001 + 0.0074 * abs(v_now) + 0.001 * abs(w_now) + 7.4 * excess + 7.4 * straying + 0.00063 * leaning * abs(w_now) + weakness * (1.5 * v_change + 0.6 * w_change)
  body_wz: body_wz_gain * (0.9987 * ground_wz + 0.0006271 * leaning * w_now) + body_wz_slip * body_wz_error_bound
  odo_vx_error_bound: 0.0003 + 0.0038 * abs(v_now) + 0.00014 * abs(w_now) + excess + 0.011 * mixing + straying + weakness * (0.6 * v_change + 0.027 * w_change)
  odo_vx: odo_vx_gain * own_vx + odo_vx_slip * odo_vx_error_bound
  odo_vy_error_bound: 0.0003 + 0.001 * abs(v_now) + 0.00014 * abs(w_now) + straying
  odo_vy: odo_vy_slip * odo_vy_error_bound
  odo_wz_error_bound: 0.001 + 0.0074 * abs(v_now) + 0.001 * abs(w_now) + 7.4 * excess + 7.4 * straying + weakness * (1.5 * v_change + 0.6 * w_change)
  odo_wz: odo_wz_gain * own_wz + odo_wz_slip * odo_wz_error_bound
  imu_wz_error_bound: max(1, gyro_scale) * (0.001 + 0.0074 * abs(v_now) + 0.001 * abs(w_now) + 7.4 * excess + 7.4 * straying + 0.00063 * leaning * abs(w_now) + weakness * (1.5 * v_change + 0.6 * w_change)) + max(0, gyro_scale - 2) * (0.14 + 7.4 * v_change + w_change)
  imu_wz: gyro_scale * (body_wz_gain * (0.9987 * ground_wz + 0.0006271 * leaning * w_now)) + gyro_bias + imu_wz_slip * imu_wz_error_bound
dynamics:
  px: body_vx * cos(phi) - body_vy * sin(phi)
  py: body_vx * sin(phi) + body_vy * cos(phi)
  phi: body_wz
  odo_x: odo_vx * cos(odo_phi) - odo_vy * sin(odo_phi)
  odo_y: odo_vx * sin(odo_phi) + odo_vy * cos(odo_phi)
  odo_phi: odo_wz
  imu_phi: imu_wz
  scan_x: scan_scale * body_vx * cos(scan_phi) - scan_scale * body_vy * sin(scan_phi)
  scan_y: scan_scale * body_vx * sin(scan_phi) + scan_scale * body_vy * cos(scan_phi)
  scan_phi: body_wz
  left_now: max(-1.24, min(1.24, (left_goal - left_now) / 0.0327))
  left_late: max(-1.24, min(1.24, (left_goal - left_late) / 0.324))
  right_now: max(-1.24, min(1.24, (right_goal - right_now) / 0.0327))
  right_late: max(-1.24, min(1.24, (right_goal - right_late) / 0.324))
outputs:
  x: {value: odo_x, noise: 0.0015, wander: 0.0062}
  y: {value: odo_y, noise: 0.0015, wander: 0.0062}
  yaw: {value: odo_phi, noise: 0.005, wander: 0.019, wrap: true}
  imu_yaw: {value: imu_phi, noise: 0.005, wander: 0.019}
  scan_x: {value: scan_x, noise: 0.0034, wander: 0.0052}
  scan_y: {value: scan_y, noise: 0.0034, wander: 0.0052}
  scan_yaw: {value: scan_phi, noise: 0.005, wander: 0.021, wrap: true}
