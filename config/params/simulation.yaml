# A simulated robot.
/**/afd_simulator:
  ros__parameters:
    mode: nominal
    seed: 0
    overrides: ""        # such as "turn_gain=-1", for a robot that matches no mode
    start_pose: "0 0 0"  # x, y and yaw on the map, where the problem's start is measured
    drop: 0.0            # the chance that a sample is lost
    twist_type: twist    # or twist_stamped
    frame_id: odom
