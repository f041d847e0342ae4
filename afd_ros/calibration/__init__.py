"""Turns a recording of a healthy robot into a problem file."""
