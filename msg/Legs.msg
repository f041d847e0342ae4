# The samples of a Go2's rt/lowstate since the last message. Joints are in the SDK's order: the legs
# FR, FL, RR and RL, each as hip, thigh and calf.
std_msgs/Header header
float32[] times          # seconds from the stamp, one for each sample
float32[] joints         # 36 for each sample: twelve each of q, dq and tau_est
float32[] gyro           # 3 for each sample, in rad/s
float32[] accelerometer  # 3 for each sample, in m/s^2
float32[] temperatures   # the twelve motors' latest, in degrees Celsius; or none
uint32[] lost            # the twelve motors' latest `lost`; or none
float32 battery          # percent; NaN or 0 if it is not known
