"""Judges a check-up by the distances that the robot travels."""
