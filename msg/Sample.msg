# Inputs that were applied, or outputs that were measured, in the order of the problem file.
# The stamp is on the nodes' clock, and positions are relative to the start of the test.
std_msgs/Header header
string test       # empty between tests
float64[] values  # NaN for an output that was not measured
