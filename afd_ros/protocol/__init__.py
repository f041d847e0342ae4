"""Decides who may move the robot and when, with machines for planner, pruner and bridge."""
