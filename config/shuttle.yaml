# A carriage somewhere near the middle of a short rail. Plain boxes keep all of that doubt, and must
# wait for the worn belt's creep to add up. Refinement counts every stroke, out and back.
format: 1
states: {x: [-0.25, 0.25]}
inputs: {v: [-0.6, 0.6]}
parameters: {grip: 1, creep: 0}
dynamics: {x: grip * v + creep}
outputs:
  position: {value: x, noise: 0.005}
modes:
  nominal: {}
  worn_belt: {parameters: {grip: 0.5, creep: -0.04}}
safety:
  limits: {x: [-0.9, 0.9]}
horizon: {period: 0.5, steps: 14}
