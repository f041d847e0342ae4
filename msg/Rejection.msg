# At `time`, `output` read `measured`, and `mode` allows only `lower` to `upper`.
string mode
float64 time  # seconds since the test began
string output
float64 measured
float64 lower
float64 upper
