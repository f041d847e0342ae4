# Add the `afd` entry to your twist_mux's topics. At the lowest priority, a joystick, Nav2 and every
# lock still outrank a test. Then:
#   afd test my_robot.yaml --start --command-topic afd_vel --final-command-topic THE_MUXS_OUTPUT
twist_mux:
  ros__parameters:
    topics:
      afd:
        topic: afd_vel
        timeout: 0.5
        priority: 1  # an input at 0 never gets through
