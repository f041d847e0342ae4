"""A small base's check-up, driven in SciPy's integrator and then judged."""

import numpy as np

from afd_ros import Pruner
from afd_ros.problem.loader import parse_problem
from afd_ros.simulation.plant import Plant
from support.problems import edited

BASE = """\
format: 1
states: {px: [-0.003, 0.003], py: [-0.003, 0.003], phi: [-0.01, 0.01], v_now: 0, w_now: 0}
inputs: {v: [-0.3, 0.3], w: [-1, 1]}
envelope: [[0.3, 0], [-0.3, 0], [0, 1], [0, -1]]
parameters: {gain: [0.99, 1.01], drive: 1, turning: 1, left_wheel: 1}
disturbances: {slip: [-0.002, 0.002], spin: [-0.005, 0.005]}
define:
  left: left_wheel * (drive * v_now - 0.1 * turning * w_now)
  right: drive * v_now + 0.1 * turning * w_now
  ahead: gain * (left + right) / 2 + slip
dynamics:
  px: ahead * cos(phi)
  py: ahead * sin(phi)
  phi: (right - left) / 0.2 + spin
  v_now: max(-0.4, min(0.4, (v - v_now) / 0.2))
  w_now: (w - w_now) / 0.1
outputs:
  x: {value: px, noise: 0.003}
  y: {value: py, noise: 0.003}
  yaw: {value: phi, noise: 0.01, wrap: true}
modes:
  nominal: {}
  weak_left_wheel: {parameters: {left_wheel: [0, 0.85]}, and_milder: true}
  weak_drive: {parameters: {drive: [0, 0.7]}, and_milder: true}
  weak_turning: {parameters: {turning: [0, 0.8]}, and_milder: true}
safety:
  position: [px, py]
  robot_radius: 0.15
  obstacles: [{center: [0.95, 0.1], radius: 0.1}]
  limits: {px: [-1.2, 1.2], py: [-1.2, 1.2]}
timing: {delay: [0.05, 0.15], jitter: 0.01, gap: 0.1, stop: 0.2}
horizon: {period: 0.5, steps: 28}
"""
SAMPLES = 10  # a step


def base(**sections):
    return parse_problem(edited(BASE, **sections), "base.yaml")


def plant_with(problem, faults, seed=0):
    """A run for each of `faults`, which gives sizes by parameter. All else is drawn at its ends."""
    plant = Plant(problem, "nominal", seed, runs=len(faults), extreme=0.75)
    for run, sizes in enumerate(faults):
        for name, size in sizes.items():
            plant.parameters[name][run] = size
    return plant


def driven(problem, plant, inputs, change=lambda step: None):
    """Events in order of time: a command, or all runs' readings. It ends with the robot at rest."""
    events, period = [], problem.period
    for step, row in enumerate([*inputs, problem.rest_input]):
        change(step)
        for time in period * (step + np.arange(SAMPLES) / SAMPLES):
            plant.command(time, row, final=step == len(inputs))
            events.append((time, row, None))
            if step < len(inputs):
                events.append((stamp := time + 0.03, None, plant.measure(stamp)))
    plant.advance(period * (len(inputs) + 2))
    plant.calm_down()
    plant.advance(period * len(inputs) + 5)
    return events


def judged(problem, events, run=0, plan=None, **options):
    pruner = Pruner(problem, plan, **options)
    for time, inputs, readings in events:
        if inputs is None:
            pruner.measure(time, readings[:, run])
        else:
            pruner.command(time, inputs)
    return pruner
