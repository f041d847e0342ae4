# A pump fills one tank, which drains into another. Both may start empty, where the outflow's root
# has no slope. Levels are in metres; the numbers are made up.
format: 1
states: {upper: [0, 0.01], lower: [0, 0.01]}
inputs: {pump: [0, 0.03]}
parameters: {pump_gain: [0.97, 1.03], pipe: 0.03, leak: 0}
define:
  passed: pipe * sqrt(max(upper, 0))
dynamics:
  upper: pump_gain * pump - passed
  lower: passed - (0.02 + leak) * sqrt(max(lower, 0))
outputs:
  upper_level: {value: upper, noise: 0.004}
  lower_level: {value: lower, noise: 0.004}
modes:
  nominal: {}
  weak_pump: {parameters: {pump_gain: [0.5, 0.7]}}
  clogged_pipe: {parameters: {pipe: [0.01, 0.015]}}
  leaking: {parameters: {leak: [0.03, 0.04]}}
safety:
  limits: {upper: [-0.1, 0.45], lower: [-0.1, 0.45]}
horizon: {period: 4, steps: 10}
