# A cart with a wall just behind it and a motor that may be wired backwards. Only a nudge is safe
# until that is ruled out, and only a long run shows a weak motor. So it takes two rounds.
format: 1
states: {x: [-0.01, 0.01]}
inputs: {v: [-0.5, 0.5]}
parameters: {gain: 1}
disturbances: {slope: [-0.02, 0.02]}
dynamics: {x: gain * v + slope}
outputs:
  position: {value: x, noise: 0.02}
modes:
  nominal: {}
  weak_motor: {parameters: {gain: [0.8, 0.85]}}
  reversed: {parameters: {gain: -1}}
safety:
  limits: {x: [-0.12, 2]}
horizon: {period: 0.5, steps: 6}
