"""Keeps every test's result by robot, and finds the parts that are drifting."""
