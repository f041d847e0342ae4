"""Simulates a robot. It shares no code with the enclosures that it is used to test."""
