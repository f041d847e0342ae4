# A certified plan.
std_msgs/Header header  # when it was certified, and the frame of the map
string test
string bridge           # the instance that may drive it; empty for a dry run
string json             # as in a plan file
