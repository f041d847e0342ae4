"""Reads ROS topics that a tool has written as text. They are read as a bag is."""
