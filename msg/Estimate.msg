# The best single size of a family of faults, if it were the only one. It is no guarantee.
string family
float64 size
float64 explained  # the share of the robot's departure from its baseline that this accounts for
