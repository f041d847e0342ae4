# Where the surviving modes will be when a plan's pause ends. The next plan starts from here.
string test
uint32 round
string[] modes
float64[] bounds  # by mode: the lower, then the upper bounds of the states and parameters
float64 time  # seconds into the test, if the round was cut short; and otherwise 0
string free_space  # with a lidar: what it has seen to be free, as in a plan file
