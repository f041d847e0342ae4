"""Holds problem files, plans and verdicts as plain records, with neither JAX nor ROS."""
