"""These modules judge a check-up by the distances that the robot travels."""
