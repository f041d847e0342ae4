"""From a recording of a healthy robot to a problem file."""
