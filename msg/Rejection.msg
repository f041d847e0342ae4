# At `time`, `output` read `measured`, and `mode` allows only `lower` to `upper`.
string mode
float64 time  # seconds since the test began
string output
float64 measured
float64 lower
float64 upper
float64 span  # if not 0, the three are distances or angles covered in that many seconds
