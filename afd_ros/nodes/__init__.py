"""Holds the nodes, one to a file."""
