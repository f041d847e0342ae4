# A bag played into the live pruner. No bridge runs, and the bag goes to topics of its own, so a
# robot on the same network neither moves nor hears another's poses.
/**/afd_pruner:
  ros__parameters:
    watch: whole
    command_topic: afd/playback/commands
    odometry_topic: afd/playback/odometry
    mocap_topic: afd/playback/mocap

/**/afd_recorder:
  ros__parameters:
    command_topic: afd/playback/commands
    odometry_topic: afd/playback/odometry
    mocap_topic: afd/playback/mocap

/**/afd_playback:
  ros__parameters:
    odometry_topic: afd/playback/odometry
    mocap_topic: afd/playback/mocap
    rate: 1.0  # faster playing makes the arrival times coarser, which counts against timing.delay
