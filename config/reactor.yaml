# A stirred tank with a reaction that gives off heat, in scaled units. Only its temperature is
# measured, and it must not run away. The numbers are made up.
format: 1
states: {reactant: [0.79, 0.81], heat: [0.49, 0.51]}
inputs: {feed: [0.5, 1.5], jacket: [-1, 1]}
parameters: {catalyst: [0.98, 1.02], transfer: 1.5}
disturbances: {ambient: [-0.01, 0.01]}
define:
  reaction: 0.15 * catalyst * reactant * exp(heat / (1 + heat / 20))
dynamics:
  reactant: feed * (1 - reactant) - reaction
  heat: 3 * reaction - feed * heat + transfer * (jacket - heat) + ambient
outputs:
  temperature: {value: heat, noise: 0.01}
modes:
  nominal: {}
  spent_catalyst: {parameters: {catalyst: [0.4, 0.6]}}
  fouled_jacket: {parameters: {transfer: [0.6, 0.8]}}
  sluggish_probe: {outputs: {temperature: 0.5 + 0.3 * tanh(heat - 0.5)}}
safety:
  limits: {heat: [-1, 1.3]}
horizon: {period: 0.5, steps: 8}
