# A two-wheeled robot in MuJoCo. Only `faults` and `visitor` can be changed while it runs.
/**/afd_rover:
  ros__parameters:
    faults: none         # NAME[=SIZE] ..., such as "left_flat_tyre weak_battery=0.5"
    mocap: false         # also publish a pose from outside the wheels
    room: furnished      # what its lidar sees; or aisle, or a bare corridor
    visitor: false       # true: someone steps into its way when it next drives
    seed: 0
    start_pose: "0 0 0"  # x, y and yaw in the room, and the mocap's frame
    twist_type: twist    # or twist_stamped
    delay: 0.08          # seconds until a command arrives, and up to 0.015 more
    timeout: 0.4         # seconds without a command, after which it stops
    track: 0.27          # metres between the wheels
    top_speed: 0.5       # m/s of each wheel
    acceleration: 0.9    # m/s² of each wheel
    limiter: together    # scale both wheels, which keeps the arc; or clip each
    speed_step: 0.0      # m/s; a command is cut down to whole steps
    turn_step: 0.0       # rad/s
    speed_dead_band: 0.0 # m/s; a slower command counts as 0
    turn_dead_band: 0.0  # rad/s
    wheel_dead_band: 0.0 # m/s of a wheel, below which that wheel stands
    reverse_gain: 1.0    # the share of a backward command that it obeys
    droop: 0.0           # the share of its speed that a wheel loses at top_speed, and less below it
    odometry: encoders   # fused takes its heading from the gyro; open_loop repeats the commands
    # These correct what its firmware takes its wheels and track to be.
    left_wheel_radius_multiplier: 1.0
    right_wheel_radius_multiplier: 1.0
    wheel_separation_multiplier: 1.0
