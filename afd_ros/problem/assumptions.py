"""What both engines, the bridge and a calibration assume of every robot. docs/method.md explains
each to the robot's owner."""

TIME_CONSTANTS = 5  # after the braking, for which disturbances still act in full
LAGS_TO_REST = 10  # after which a robot stands still enough for two sensors to see one pose
AT_REST = 1e-10  # units a second: a drift below this, such as rounding's, counts as none
SENDING = 0.03  # seconds of the problem's delay that the bridge may use up itself
FIRST_YEAR = 2001  # A clock that shows an earlier one was never set, or is a simulator's.
