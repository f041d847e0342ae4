"""The sound core for check-ups, whose states only add up speeds. It needs no compiled code."""
