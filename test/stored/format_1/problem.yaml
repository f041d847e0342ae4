format: 1
states: {px: [-0.01, 0.01], py: 0}
inputs: {v: [-0.5, 0.5]}
parameters: {gain: 1}
define: {speed: gain * v * 2**-1 * (1 + 1) + 0 * px}
dynamics: {px: speed, py: 0}
outputs:
  x: {value: px, noise: 0.01}
modes:
  nominal: {}
  weak: {parameters: {gain: [0.2, 0.4]}}
safety:
  position: [px, py]
  obstacles: [{wall: [[1, -1], [1, 1]]}]
horizon: {period: 0.5, steps: 4}
robot:
  twist: {forward: v}
  sensors: {odometry: {topic: odom, outputs: {x: x}}}
