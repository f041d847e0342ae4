"""Plans for check-ups: a few long, steady moves. `design.py` proposes, and the rest proves."""
