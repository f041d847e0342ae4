# The inputs or outputs of a plant that takes no Twist, in the order of the problem file.
# An output that was not measured is NaN.
std_msgs/Header header
float64[] values
