"""Finds what is wrong with a robot that has no healthy past to compare with."""
