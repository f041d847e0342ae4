"""Striking out the modes that the measurements contradict. Time is always an argument."""
