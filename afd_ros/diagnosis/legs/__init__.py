"""Judges a Go2's legs by a balance of torques. docs/legs.md has the method."""
