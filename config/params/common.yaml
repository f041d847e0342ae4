# Every node's parameters, at their defaults. Copy what you change into a file of your own, and
# pass it as params_file:=. Times are in seconds.
/**/afd_planner:
  ros__parameters:
    method: auto        # auto, uninformed, refined or relational
    objective: margin   # margin, volume or effort
    feedback: false     # plan with output feedback
    device: cpu         # the JAX device
    budget: 0.0         # for the first search; 0 spends a fixed effort, so a seed repeats its plan
    # No further round is started that would end later. Unset, a check-up chooses its own limit.
    # time_limit: 30.0
    ready_timeout: 3.0  # a goal that cannot start by then is aborted, and never starts later
    dry_run: false      # treat every goal as a dry run

/**/afd_pruner:
  ros__parameters:
    # best_effort hears any publisher. reliable drops nothing, but hears only reliable ones.
    sensor_reliability: best_effort
    start_yaw_tolerance: 0.1  # radians that the first sensor's yaw may be off the start's
    watch: "off"         # monitor: also watch ordinary driving; whole: judge it as one run
    request_test: false  # let the monitor start a test when several faults fit. The robot moves.
    confined: false      # an inspection sets it, to hold the robot to each plan's tube
    reads_legs: true     # false: a Go2's low-level data neither guards a test nor is judged

/**/afd_bridge:
  ros__parameters:
    emergency_stop_topic: emergency_stop  # std_msgs/Bool: true stops, and holds until false
    measurement_timeout: 0.5  # without a measurement of some output; never under twice timing.gap
    plan_timeout: 1.0         # the oldest plan that is accepted

/**/afd_visualizer:
  ros__parameters:
    outputs: ""   # the two outputs to draw, such as "y_p y_r"; by default the position
    scale: 1.0    # metres in RViz for one unit of those outputs
    frame_id: ""  # by default, that of the first sensor
