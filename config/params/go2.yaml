# A Unitree Go2, through the SDK's SportClient.
/**/afd_bridge:
  ros__parameters:
    driver: go2
    go2_interface: ""      # such as eth0. There is no default: the SDK would pick any.
    go2_domain: 0
    go2_settle_time: 10.0  # seconds that it must have stood, since it ignores Move at first

/**/afd_pruner:
  ros__parameters:
    history: ""     # the file that keeps each test's result: by default the usual one; or none
    robot_name: ""  # its name there: by default the namespace, or else the problem file's name

/**/afd_lowstate:
  ros__parameters:
    go2_interface: ""  # as for the bridge
    go2_domain: 0

/**/afd_recorder:
  ros__parameters:
    driver: go2  # records the commands as Twists, for `afd calibrate`
