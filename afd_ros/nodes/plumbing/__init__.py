"""Holds what the nodes are made of: topics, messages, drivers, and the hosting of a machine."""
