# A robot that only sees the range and bearing of one beacon. The beacon starts right behind it, so
# the bearing crosses from pi to -pi.
format: 1
states: {px: [-0.02, 0.02], py: [-0.02, 0.02], phi: [-0.02, 0.02]}
inputs: {v: [-0.5, 0.5], w: [-1, 1]}
parameters: {drive_gain: 1, turn_gain: 1, range_scale: 1}
disturbances: {slip: [-0.01, 0.01]}
define: {to_x: -2 - px, to_y: -py}
dynamics:
  px: (drive_gain * v + slip) * cos(phi)
  py: (drive_gain * v + slip) * sin(phi)
  phi: turn_gain * w
outputs:
  range: {value: range_scale * sqrt(to_x**2 + to_y**2), noise: 0.03}
  bearing: {value: "atan2(to_y, to_x) - phi", noise: 0.02, wrap: true}
modes:
  nominal: {}
  weak_drive: {parameters: {drive_gain: [0.4, 0.6]}}
  weak_turning: {parameters: {turn_gain: [0.4, 0.6]}}
  range_reads_long: {parameters: {range_scale: [1.15, 1.25]}}
safety:
  position: [px, py]
  robot_radius: 0.2
  obstacles:
    - {center: [-2, 0], radius: 0.1}
horizon: {period: 0.5, steps: 10}
