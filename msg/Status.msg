# The heartbeat of the planner, the pruner or the bridge.
string IDLE=idle
string PREPARING=preparing
string RUNNING=running
string FINISHED=finished
string ABORTED=aborted

std_msgs/Header header  # the pruner's frame_id is that of its first sensor
string instance         # differs after a restart
string problem          # fingerprint of the problem it loaded
bool ready
string not_ready        # why not, for people
bool emergency_stop     # bridge: the stop is on

# The latest test that the node took part in
string test
string state
string reason
string detail
uint32 plans                 # how many plans of this test it holds
float64[3] origin            # pruner: x, y and yaw of the start on the map
builtin_interfaces/Time end  # bridge: stamp of the test's last command
string free_space            # pruner, until it has a plan: what its lidar sees, as in a plan file
