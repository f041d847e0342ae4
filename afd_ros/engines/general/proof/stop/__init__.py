"""These modules bound where a robot can go, for all time, once it is told to stop."""
