"""Tries to break a check-up's promises, for bench/adversary.py, the campaign and the tests.

Each robot has a listed, a mild or an unseen size, wanders as far as it may, and makes what it likes
of a command beyond the envelope. Each sensor is read at times of its own.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros import NoSafePlan, Plan, Planner, Problem, Pruner, Verdict
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.problem.expression import wrapped
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.simulation.anchors import Anchors
from afd_ros.simulation.plant import Plant
from support.flights import broken_promises
from support.random_checkups import random_checkup

Commands = list[tuple[float, Float[np.ndarray, " inputs"]]]
Readings = list[tuple[float, Float[np.ndarray, "outputs runs"]]]


class Truth(NamedTuple):
    mode: str
    sizes: dict[str, float]
    listed: bool


def drawn_truth(problem: Problem, rng: np.random.Generator, modes: Sequence[str] = ()) -> Truth:
    """Draws a mode, with a size that is often at an end of the listed ones or of the mild ones."""
    every, healthy = {**problem.modes, **problem.unseen}, problem.modes["nominal"].parameters
    name = "nominal" if rng.random() < 0.25 else str(rng.choice(list(every)))
    name = str(rng.choice(modes)) if modes else name
    sizes, listed = {}, not (every[name].and_milder and rng.random() < 0.4)
    for parameter, (low, high) in every[name].parameters.items():
        if (low, high) != healthy[parameter]:
            if not listed:
                well = healthy[parameter]
                low, high = (high, well[0]) if high < well[0] else (well[1], low)
            sizes[parameter] = low + (high - low) * rng.choice([0, 1, rng.random()])
    return Truth(name, sizes, listed)


class Batch:
    """Robots that get the same commands. Three in four of their draws are on a bound."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, runs: int, modes: Sequence[str] = ()
    ) -> None:
        self._problem, self._rng = problem, rng
        self._truths = [drawn_truth(problem, rng, modes) for _ in range(runs)]
        self._plant = Plant(problem, "nominal", rng.integers(2**32), runs=runs, extreme=0.75)
        for run, truth in enumerate(self._truths):
            for name, size in truth.sizes.items():
                self._plant.parameters[name][run] = size
        self._anchors = [Anchors(problem, Pose(), [y]) for y in self._plant.measure(0.0).T]

    def test(self, plan: Plan, cut_off: float = math.inf) -> Iterator[str]:
        """Drives the plan and stops, and yields what it tried and what broke."""
        problem, whole = self._problem, cut_off >= plan.duration
        late = problem.timing.lateness * self._rng.choice([0, 0.999], len(plan.times) + 1)
        times = np.append(0.0, plan.times + late[1:]).tolist()
        commands = [each for each in zip(times, plan.inputs, strict=False) if each[0] < cut_off]
        commands.append((times[-1] if whole else cut_off, problem.rest_input))
        readings = self._driven(commands)
        escaped = self._escaped(plan, readings)
        for run, truth in enumerate(self._truths):
            yield "whole test" if whole else "cut off"
            yield from ["clearance not kept"] * int(
                self._plant.clearance[run] < plan.clearance - 1e-9
            )
            if truth.mode in problem.modes:
                yield from ["left its box"] * int(escaped[plan.modes.index(truth.mode), run])
                verdict = self._verdict(Pruner(problem, plan), commands, readings, run)
                yield from _findings(truth, verdict)
                if whole and truth.listed:
                    promised = any(truth.mode in claim.modes for claim in plan.separations)
                    yield from ["promised a separation"] * promised
                    yield from ["separation not kept"] * broken_promises(plan, truth.mode, verdict)[
                        1
                    ]

    def drive(self, monitor: bool) -> Iterator[str]:
        """Drives with no plan, now and then far beyond the envelope or just beyond it."""
        problem, rng, commands, time = self._problem, self._rng, Commands(), 0.0
        for _ in range(8):
            corner = problem.envelope[rng.integers(len(problem.envelope))]
            commands.append((time, rng.choice([0, 0.6, 1, 1, 1, 1.04, 1.2, 4]) * np.array(corner)))
            time += rng.choice([0.3, 2.5, 4.0])
        commands.append((time, problem.rest_input))
        readings = self._driven(commands)
        for run, truth in enumerate(self._truths):
            if truth.mode in problem.modes:
                yield "monitored drive" if monitor else "drive"
                pruner = Pruner(problem, monitor=monitor)
                yield from _findings(truth, self._verdict(pruner, commands, readings, run))

    def _driven(self, commands: Commands) -> Readings:
        """Returns the readings until the last command, and then lets the robots come to rest."""
        problem, plant, timing = self._problem, self._plant, self._problem.timing
        for time, inputs in commands:
            plant.command(time, inputs, final=time == commands[-1][0])
        sensors = [(s.gap, [*s.outputs.values()]) for s in problem.robot.sensors.values()]
        end, readings = commands[-1][0], Readings()
        heard = sorted(
            (stamp, names)
            for gap, names in sensors or [(0.0, [*problem.outputs])]
            for stamp in self._stamps(gap or timing.gap, end)
        )
        for stamp, names in heard:
            outputs = plant.measure(stamp)
            if problem.robot.start is None:
                outputs = np.transpose(
                    [a.read(y) for a, y in zip(self._anchors, outputs.T, strict=True)]
                )
            outputs[~np.isin(list(problem.outputs), names)] = np.nan
            readings.append((stamp, outputs))
        braked = end + timing.delay[1] + problem.longest_further_delay + timing.stop
        plant.hold_disturbances(self._rng.integers(2))
        for time in np.linspace(end, braked + 5 * plant.time_constant.min(), 12):
            plant.advance(time)
        plant.calm_down()
        for time in np.linspace(braked, braked + 6, 12):
            plant.advance(time)
        return readings

    def _stamps(self, gap: float, end: float) -> list[float]:
        stamps = np.cumsum(gap * self._rng.choice([0.6, 1, 1], math.ceil(2 * end / gap)))
        return stamps[stamps < end].tolist()

    def _escaped(self, plan: Plan, readings: Readings) -> np.ndarray:
        """Says, by mode and run, whether a reading that stands for a step is outside its box."""
        problem, escaped = self._problem, np.zeros((len(plan.modes), len(self._truths)), bool)
        for stamp, outputs in readings:
            early = plan.times - stamp - problem.timing.jitter
            for step in np.flatnonzero((early >= 0) & (early <= problem.timing.gap)):
                lower, upper = plan.boxes[:, :, step, :, None].swapaxes(0, 1)
                off_centre = outputs - (lower + upper) / 2
                off_centre = np.where(problem.wraps[:, None], wrapped(off_centre), off_centre)
                escaped |= (abs(off_centre) > (upper - lower) / 2).any(1)
        return escaped

    def _verdict(self, pruner: Pruner, commands: Commands, readings: Readings, run: int) -> Verdict:
        events = [(time, pruner.command, inputs) for time, inputs in commands]
        events += [(stamp, pruner.measure, outputs[:, run]) for stamp, outputs in readings]
        for time, give, values in sorted(events, key=lambda event: event[0]):
            give(time, values)
        return pruner.verdict()


def _findings(truth: Truth, verdict: Verdict) -> Iterator[str]:
    """A mild fault may pass as healthy, but must then be among the sizes not ruled out."""
    kept = {**({} if truth.listed else verdict.not_ruled_out), **verdict.sizes}
    if truth.mode not in (*verdict.consistent, *kept):
        yield "true mode lost"
        return
    for name, size in truth.sizes.items():
        low, high = kept[truth.mode][name]
        yield "sized" if low - 1e-12 <= size <= high + 1e-12 else "true size lost"


def attack_checkup(seed: int, trials: int = 20) -> Counter[str]:
    """Counts what happened to `trials` robots in the plan for that seed's file, and to a quarter
    as many in each of: that plan cut off, a plan of arcs, and free driving."""
    problem = parse_problem(random_checkup(seed), f"random check-up {seed}")
    rng, counts, few = np.random.default_rng(seed), Counter[str](), max(2, trials // 4)
    try:
        plan = Planner(problem).plan()
    except NoSafePlan:
        counts["no plan"] += 1
    else:
        counts.update(Batch(problem, rng, trials).test(plan))
        counts.update(Batch(problem, rng, few).test(plan, rng.uniform(0, plan.duration)))
    mixed = rng.dirichlet([0.4] * len(problem.envelope), 4) @ problem.envelope
    if arcs := CheckupCertifier(problem).certify(np.repeat(mixed, 4, 0), Pose()):
        counts.update(Batch(problem, rng, few).test(arcs))
    counts.update(Batch(problem, rng, few).drive(monitor=seed % 3 == 0))
    return counts
