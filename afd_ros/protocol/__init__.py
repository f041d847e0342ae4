"""Who may move the robot, and when: a state machine each for planner, pruner and bridge."""
