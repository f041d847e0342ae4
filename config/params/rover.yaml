# A two-wheeled robot in MuJoCo. Only `faults` can be changed while it runs.
/**/afd_rover:
  ros__parameters:
    faults: none         # NAME[=SIZE] ..., such as "left_flat_tyre weak_battery=0.5"
    mocap: false         # also publish a pose from outside the wheels
    seed: 0
    start_pose: "0 0 0"  # x, y and yaw in the mocap's frame
    twist_type: twist    # or twist_stamped
    delay: 0.08          # seconds until a command arrives, and up to 0.015 more
    timeout: 0.4         # seconds without a command, after which it stops
    track: 0.27          # metres between the wheels
    top_speed: 0.5       # m/s of each wheel
    acceleration: 0.9    # m/s² of each wheel
    limiter: together    # scale both wheels, which keeps the arc; or clip each
