"""Flies a plan in many simulated robots at once, for the campaign and the tests."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from afd_ros import Plan, Problem, Pruner, Verdict
from afd_ros.problem.expression import wrapped
from afd_ros.simulation.plant import Plant

LOOKS = 4  # times a period that the plant's clearance is taken, at least


@dataclass(frozen=True)
class Flights:
    """Step k's command goes out at `sent[k]`, and its measurement is stamped `stamps[k]`."""

    sent: list[float]
    inputs: Float[np.ndarray, "steps inputs runs"]
    stamps: list[float]
    outputs: Float[np.ndarray, "steps outputs runs"]
    clearance: Float[np.ndarray, " runs"]

    def escaped(self, problem: Problem, plan: Plan, mode: str) -> Bool[np.ndarray, " runs"]:
        lower, upper = plan.boxes[plan.modes.index(mode)][..., None]
        off_centre = self.outputs - (lower + upper) / 2
        off_centre = np.where(problem.wraps[:, None], wrapped(off_centre), off_centre)
        return (np.abs(off_centre) > (upper - lower) / 2).any((0, 1))

    def verdict(self, pruner: Pruner, plan: Plan, run: int) -> Verdict:
        pruner.restart(plan)
        inputs, outputs = self.inputs[..., run].tolist(), self.outputs[..., run].tolist()
        for k, stamp in enumerate(self.stamps):
            pruner.command(self.sent[k], inputs[k])
            pruner.measure(stamp, outputs[k])
        pruner.command(plan.duration + pruner.problem.timing.lateness, pruner.problem.rest_input)
        return pruner.verdict()


def fly(problem: Problem, plan: Plan, mode: str, runs: int, seed: int) -> Flights:
    """Three draws in four are on a bound. Timing is drawn once for all the runs."""
    plant = Plant(problem, mode, seed, runs=runs, extreme=0.75, origin=plan.origin)
    rng, timing = np.random.default_rng(seed), problem.timing
    sent, inputs, stamps, outputs = [], [], [], []
    for k, end in enumerate(plan.times.tolist()):
        begin = k * problem.period
        sent.append(begin + (timing.lateness * rng.choice([0, 1, rng.random()]) if k else 0.0))
        command = np.tile(plan.inputs[k][:, None], runs)
        if plan.feedback is not None and k:
            error = outputs[-1] - plan.feedback.reference[k][:, None]
            command = (command + plan.feedback.gains[k] @ error).clip(
                *problem.input_limits[..., None]
            )
        plant.command(sent[-1], command)
        stamps.append(end - timing.jitter - timing.gap * rng.choice([0, 1, rng.random()]))
        for time in np.linspace(begin, stamps[-1] - timing.jitter, LOOKS, endpoint=False):
            plant.advance(time)
        inputs.append(command)
        outputs.append(plant.measure(stamps[-1]))
    plant.command(plan.duration + timing.lateness, problem.rest_input)
    coasting = timing.lateness + problem.delay[1] + 5 * timing.lag[1]
    for time in np.linspace(plan.duration, plan.duration + max(plan.pause, coasting), LOOKS):
        plant.advance(time)
    return Flights(sent, np.array(inputs), stamps, np.array(outputs), plant.clearance)


def broken_promises(plan: Plan, mode: str, verdict: Verdict) -> tuple[bool, bool]:
    """Whether the true mode was lost, and whether a mode that the plan tells from it survived."""
    excused = {mode}.union(*(pair for pair in plan.unseparated if mode in pair))
    return mode not in verdict.consistent, not excused.issuperset(verdict.consistent)


def tightness(
    problem: Problem, plan: Plan, mode: str, flights: Flights
) -> Float[np.ndarray, " outputs"]:
    """The width of the mode's last box over that of the sampled measurements."""
    lower, upper = plan.boxes[plan.modes.index(mode), :, -1]
    offsets = flights.outputs[-1] - ((lower + upper) / 2)[:, None]
    offsets = np.where(problem.wraps[:, None], wrapped(offsets), offsets)
    return (upper - lower) / np.maximum(np.ptp(offsets, axis=1), math.ulp(1))
