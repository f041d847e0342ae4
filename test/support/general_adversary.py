"""Tries to break the general engine's promises, for bench/adversary.py and the tests.

The plant takes every liberty that the docs allow it. Tests have up to two rounds, and are cut off
at random and flown to rest. Free driving is judged from poses with holes in them, as a bag is.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from afd_ros import InputError, Plan, Problem, Pruner, Verdict
from afd_ros.engines.general.proof.certificate import Certifier, Scenario
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.proof.zonotope_certificate import RelationalCertifier
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.hardware.plan_player import Player
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.plan import Belief
from afd_ros.recordings.replay import replay
from afd_ros.recordings.stream import Event, Measured, Run, Seen, Sent
from afd_ros.simulation.anchors import Anchors
from afd_ros.simulation.plant import Plant
from support.flights import broken_promises
from support.random_files import random_file

_CALM_SECONDS = 20.0  # for which a robot at rest is still watched


class Robot:
    """A plant on a map, whose sensors use up their allowance of outliers."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self._rng, self._outliers = problem, rng, problem.outliers
        self.mode = str(rng.choice(list(problem.modes)))
        place = problem.robot.start or Pose(*rng.uniform(-0.8, 0.8, 2), rng.uniform(-3.2, 3.2))
        self.plant = Plant(problem, self.mode, rng.integers(2**32), extreme=0.8, origin=place)
        standing = [self.plant.measure(0.0)[:, 0] for _ in range(2 * problem.outliers + 1)]
        if problem.robot.start is None and rng.random() < 0.7:
            standing[0], self._outliers = standing[0] + 2.0 * problem.outliers, 0
        self.anchors = Anchors(problem, place, standing)

    def outputs(self, stamp: float) -> np.ndarray:
        outputs = self.plant.measure(stamp)[:, 0]
        if self._outliers and self._rng.random() < 0.05:
            self._outliers -= 1
            return outputs + self._rng.normal(size=len(outputs)) * self._rng.choice([0.03, 1])
        return outputs


def random_inputs(problem: Problem, rng: np.random.Generator, count: int) -> np.ndarray:
    """Mostly on a limit, and now and then all at rest."""
    shares = rng.choice([0, 1, 0, 1, rng.random()], (count, len(problem.inputs)))
    shares = shares[:, :1] if rng.random() < 0.3 else shares  # all inputs move as one
    inputs = problem.input_limits[0] + shares * np.ptp(problem.input_limits, axis=0)
    for k in range(1, count):
        inputs[k] = (inputs[k], inputs[k - 1], problem.rest_input)[rng.choice(3, p=[0.4, 0.4, 0.2])]
    return inputs


class Adversary:
    def __init__(self, problem: Problem, seed: int, relates: bool) -> None:
        """If it `relates`, most plans are certified with zonotopes, and sizes are checked."""
        self._relates = relates
        self._problem, self._rng = problem, np.random.default_rng(seed)
        self._mode_batch, self._pruner = ModeBatch.of(problem), Pruner(problem)
        self._certifier = Certifier(problem, self._mode_batch, False, "cpu")
        self._relational = RelationalCertifier(problem, self._mode_batch, False, "cpu")

    def _plan(self, belief: Belief, origin: Pose, number: int) -> Plan | None:
        scenario = Scenario.of(self._problem, self._mode_batch, belief, origin, number)
        controls = Controls(random_inputs(self._problem, self._rng, self._problem.steps))
        certifier = self._certifier
        if self._relates and self._rng.random() < 0.6:
            splits = np.ones(belief.bounds[:, 0].shape, int)
            splits[:, self._rng.integers(splits.shape[1])] = self._rng.integers(1, 3)
            certifier = self._relational.with_cells(splits)
        plan = certifier.certify(scenario, controls, "never")
        pausing = plan and not number and self._rng.random() < 0.4
        return (plan and pausing and certifier.with_pause(scenario, plan)) or plan

    def test(self) -> Iterator[str]:
        """Yields what it tried, and what broke."""
        problem, rng, pruner, timing = self._problem, self._rng, self._pruner, self._problem.timing
        robot = Robot(problem, rng)
        if (plan := self._plan(self._mode_batch.start, robot.anchors.frame.origin, 0)) is None:
            yield "no plan"
            return
        pruner.restart(plan)
        yield from ["separation by sums"] * any(s.sums for s in plan.separations)
        plans, player = [plan], Player(problem, plan, 0.0)
        cut = rng.uniform(0, 2 * (plan.duration + plan.pause))
        now, stamp, replanned = 0.0, rng.uniform(0, timing.gap), not plan.pause

        def measure_until(time: float) -> None:
            nonlocal stamp
            while stamp + timing.jitter <= time:
                pruner.measure(stamp, robot.anchors.read(robot.outputs(stamp)))
                stamp += timing.gap * rng.choice([0.3, 1]) or problem.period / 4

        while not player.finished and (now < cut or not now):
            for command in player.tick(now):
                measure_until(command.time)
                robot.plant.command(command.time, command.speeds, final=player.finished)
                pruner.command(command.time, command.inputs)
            if not replanned and now > plan.duration + timing.lateness + timing.jitter + 0.05:
                replanned, resume = True, plan.duration + plan.pause
                belief = pruner.forecast(resume)
                if len(belief.modes) > 1 and (later := self._plan(belief, plan.origin, 1)):
                    player.queue(later)
                    pruner.follow(later, resume)
                    plans.append(later)
                    yield "second round"
            now += 0 if player.finished else timing.lateness * rng.choice([0.3, 0.999]) or 0.02
        if player.finished:
            kept = not any(broken_promises(p, robot.mode, pruner.verdict())[1] for p in plans)
            yield "whole test" if kept else "separation not kept"
        else:
            robot.plant.command(now, problem.rest_input, final=True)
            pruner.command(now, problem.rest_input)
            yield "cut off"
        if timing.ideal:
            yield from self._findings(robot, pruner.verdict(), -math.inf)
            return
        at_rest = now + timing.delay[1] + timing.stop + 5 * timing.lag[1]
        if not any(axis.ramp for axis in problem.robot.twist.values()):
            # A zero Twist is no input of a ramp's equations, so the nodes judge no further.
            for time in np.arange(now, at_rest, 0.1).tolist():
                measure_until(time)
        at_rest += 5 * (robot.plant.time_constant[0] - timing.lag[1])
        robot.plant.hold_disturbances(rng.integers(2))
        for time in np.linspace(now, at_rest, 20):
            robot.plant.advance(time)
        robot.plant.calm_down()
        for time in at_rest + np.geomspace(0.05, _CALM_SECONDS, 40):
            robot.plant.advance(time)
        yield from self._findings(robot, pruner.verdict(), min(p.clearance for p in plans))

    def drive(self, monitor: bool) -> Iterator[str]:
        """Commands come at odd times, up to and past the base's timeout. A monitored robot is
        healthy at first."""
        problem, rng, timing = self._problem, self._rng, self._problem.timing
        robot, seconds = Robot(problem, rng), 4.0
        onset = rng.uniform(1, 3) if monitor and robot.mode != "nominal" else math.inf
        if onset < math.inf:
            robot.plant.become("nominal")
        sent = np.cumsum([0, *rng.choice([0.1, 0.25, 0.29, 0.5], 16)])
        inputs = random_inputs(problem, rng, len(sent))
        events: list[Event] = [Sent(t, u.tolist()) for t, u in zip(sent, inputs, strict=True)]
        for event in events:
            robot.plant.command(event.time, np.array(event[1]))
        first = next(iter(problem.robot.sensors), None)
        hole, heard = sorted(rng.uniform(0, 2, 2)), rng.choice([0, rng.uniform(0, 1.5)])
        stamps = np.cumsum(rng.choice([0.004, 0.03, 0.05], 200)) if timing.gap else sent
        for stamp in stamps[stamps < seconds].tolist():
            if stamp + timing.jitter > onset:
                robot.plant.advance(onset)
                robot.plant.become(robot.mode)
                onset = math.inf
            if timing.ideal and rng.random() < 0.5:  # the output already sees this row's input
                robot.plant.advance(stamp + 1e-12)
            outputs = robot.plant.measure(stamp)[:, 0]
            for name, pose in robot.anchors.poses(outputs).items():
                silent = hole[0] < stamp < hole[1] if name == first else stamp < heard
                events += [] if silent or rng.random() < 0.2 else [Seen(stamp, name, pose)]
            events += [] if first else [Measured(stamp, outputs.tolist())]
        events.sort(key=lambda event: event.time)
        try:
            result = replay(Run("the drive", problem, iter(events)), monitor=monitor)
        except InputError:
            yield "too little to judge"
            return
        yield "monitored drive" if monitor else "drive"
        yield from self._findings(robot, result.verdict, -math.inf)

    def _findings(self, robot: Robot, verdict: Verdict, claimed: float) -> Iterator[str]:
        if robot.mode not in verdict.consistent:
            yield "true mode lost"
        elif self._relates and robot.mode != "nominal" and self._rng.random() < 0.3:
            for name, (low, high) in verdict.sizes[robot.mode].items():
                truth = robot.plant.parameters[name][0]
                yield "sized" if low - 1e-12 <= truth <= high + 1e-12 else "true size lost"
        if robot.plant.clearance[0] < claimed - 1e-9:
            yield "clearance not kept"


def attack(seed: int, trials: int = 20, relates: bool = True) -> Counter[str]:
    """What happened in `trials` tests on that seed's file, and in half as many drives."""
    problem = parse_problem(random_file(seed), f"random file {seed}")
    adversary, counts = Adversary(problem, seed, relates), Counter[str]()
    for _ in range(trials):
        counts.update(adversary.test())
    if not any(axis.ramp for axis in problem.robot.twist.values()):
        for _ in range(trials // 2):
            counts.update(adversary.drive(monitor=seed % 2 == 0))
    return counts
