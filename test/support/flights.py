"""Flies a plan in many simulated robots at once, for the campaign and the tests."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float

from afd_ros import Plan, Problem, Pruner, Verdict
from afd_ros.problem.expression import wrapped
from afd_ros.simulation.anchors import Anchors
from afd_ros.simulation.plant import Plant

BROKEN = (
    "true mode lost",
    "separation not kept",
    "clearance not kept",
    "true size lost",
    "left its box",
)
LOOKS = 4  # times a period that the plant's clearance is taken, at least


@dataclass(frozen=True)
class Flights:
    """Step k's command goes out at each of `sent[k]`, from `switches[k]` on, and its measurement
    is stamped `stamps[k]`."""

    sent: list[list[float]]
    switches: list[float]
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
            for time in self.sent[k]:
                pruner.command(time, inputs[k])
            pruner.measure(stamp, outputs[k])
        pruner.command(self.switches[-1], pruner.problem.rest_input)
        return pruner.verdict()


def fly(problem: Problem, plan: Plan, mode: str, runs: int, seed: int) -> Flights:
    """To the plan's end, and on until the robot is at rest if that is certified.

    Three draws in four are on a bound. Delays are drawn for each command, once for all the runs.
    """
    plant = Plant(problem, mode, seed, runs=runs, extreme=0.75, origin=plan.origin)
    rng, timing, rest = np.random.default_rng(seed), problem.timing, problem.rest_input[:, None]
    needed = 2 * problem.outliers + 1 if problem.robot.start is None else 0
    standing = np.reshape(
        [plant.measure(0.0) for _ in range(needed)], (-1, len(problem.outputs), runs)
    )
    anchors = [Anchors(problem, plan.origin, list(standing[..., run])) for run in range(runs)]

    def hesitation(most: float) -> float:
        return most * rng.choice([0, 1, rng.random()])

    switches = [
        k * problem.period + hesitation(timing.lateness) for k in range(len(plan.times) + 1)
    ]
    switches[0], sender = 0.0, _Sender(problem, plant)
    inputs, stamps, outputs = [], [], []
    for k, end in enumerate(plan.times.tolist()):
        command = np.tile(plan.inputs[k][:, None], runs)
        if plan.feedback is not None and k:
            error = outputs[-1] - plan.feedback.reference[k][:, None]
            command = (command + plan.feedback.gains[k] @ error).clip(
                *problem.input_limits[..., None]
            )
        sender.hold(command, *switches[k : k + 2])
        stamps.append(end - timing.jitter - hesitation(timing.gap))
        for time in np.linspace(switches[k], stamps[-1] - timing.jitter, LOOKS, endpoint=False):
            plant.advance(time)
        inputs.append(command)
        measured = plant.measure(stamps[-1])
        if needed:
            measured = np.transpose([a.read(y) for a, y in zip(anchors, measured.T, strict=True)])
        outputs.append(measured)
    stop = max(switches[-1], plan.duration + plan.pause)
    sender.hold(rest, switches[-1], stop)
    plant.command(stop, rest, final=True)
    at_rest = stop + timing.delay[1] + timing.stop + 5 * timing.lag[1]
    for time in np.linspace(plan.duration, at_rest if plan.stop_certified else stop, 2 * LOOKS):
        plant.advance(time)
    return Flights(
        sender.sent, switches, np.array(inputs), stamps, np.array(outputs), plant.clearance
    )


class _Sender:
    """Repeats a command only where it has to: for a staircase, or for the base's timeout."""

    def __init__(self, problem: Problem, plant: Plant) -> None:
        self._plant, self._speeds = plant, 0.0
        stairs = [] if problem.timing.ideal else problem.ramps
        self._is_ramp = np.isin(list(problem.inputs), stairs)[:, None]
        self._interval = min(
            0.99 * problem.safe_interval, problem.timing.lateness if stairs else 1e9
        )
        self.sent: list[list[float]] = []

    def hold(self, command: np.ndarray, begin: float, end: float) -> None:
        self.sent.append(np.arange(begin, end, self._interval).tolist())
        for time in self.sent[-1]:
            built_up = self._speeds + command * (time - begin)
            self._plant.command(time, np.where(self._is_ramp, built_up, command))
        self._speeds = self._speeds + command * (end - begin)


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
