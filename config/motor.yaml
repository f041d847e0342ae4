# A DC motor with a fan. Its current settles in 10 ms, far inside the 0.5 s period, and its drag
# has a kink at rest. The numbers are made up.
format: 1
states: {current: 0, speed: [-0.1, 0.1]}
inputs: {volts: [-12, 12]}
parameters: {resistance: [1.95, 2.05], magnet: 0.1, friction: 0.002}
disturbances: {load: [-0.002, 0.002]}
dynamics:
  current: (volts - resistance * current - magnet * speed) / 0.02
  speed: (magnet * current - friction * speed - 1e-4 * speed * abs(speed) + load) / 0.01
outputs:
  amps: {value: current, noise: 0.05}
  tachometer: {value: speed, noise: 0.3}
modes:
  nominal: {}
  worn_brushes: {parameters: {resistance: [2.8, 3.2]}}
  weak_magnet: {parameters: {magnet: [0.06, 0.07]}}
  dry_bearing: {parameters: {friction: [0.012, 0.016]}}
safety:
  limits: {current: [-5, 5], speed: [-40, 40]}
horizon: {period: 0.5, steps: 8}
