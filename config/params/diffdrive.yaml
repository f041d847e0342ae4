# A base that takes a Twist. The topics are the problem file's, unless a launch argument names others.
/**/afd_bridge:
  ros__parameters:
    driver: topic
    twist_type: auto          # whichever the base subscribes to; or twist, or twist_stamped
    base_frame_id: base_link  # for TwistStamped
    final_command_topic: ""   # as the pruner's. With it, others may publish commands during a test

/**/afd_pruner:
  ros__parameters:
    # What the base really obeys, if a mux or a smoother stands after the bridge: its output,
    # such as platform/cmd_vel on a Clearpath, where cmd_vel is the mux's input.
    final_command_topic: ""
    history: ""     # the file that keeps each test's result: by default the usual one; or none
    robot_name: ""  # its name there: by default the namespace, or else the problem file's name
