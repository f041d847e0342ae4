"""Reads sensors and sends commands, with neither ROS nor JAX."""
