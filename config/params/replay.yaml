# A bag played into the live pruner. No bridge runs, and the commands go to a topic of their own,
# so a robot on the same network does not move.
/**/afd_pruner:
  ros__parameters:
    watch: whole
    command_topic: afd/playback/commands

/**/afd_recorder:
  ros__parameters:
    command_topic: afd/playback/commands

/**/afd_playback:
  ros__parameters:
    rate: 1.0  # faster playing makes the arrival times coarser, which counts against timing.delay
