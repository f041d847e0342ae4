"""Runs a whole test against a simulated plant, on a virtual clock: `afd simulate`."""

import itertools
import math

from afd_ros.diagnosis.pruner import Pruner
from afd_ros.hardware.plan_player import TICK, Abort, ticks_in
from afd_ros.hardware.poses import StartFrame
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.model import Problem
from afd_ros.problem.run_record import RunRecord
from afd_ros.protocol.bridge import BridgeSettings
from afd_ros.protocol.in_process import InProcess, Reading
from afd_ros.protocol.messages import ABORTED
from afd_ros.protocol.planner import PlannerSettings
from afd_ros.protocol.pruner_events import OutputsSeen, PoseSeen
from afd_ros.protocol.pruner_settings import PrunerSettings
from afd_ros.protocol.rounds import Rounds
from afd_ros.simulation.plant import Plant


def simulated_test(
    problem: Problem, rounds: Rounds, plant: Plant, seed: int = 0, budget: float | None = None
) -> RunRecord:
    """Runs one test against `plant`.

    `budget` is for the first plan. Raises `NoSafePlan`, or `Abort`.
    """
    timing, frame = problem.timing, StartFrame.known(problem)
    test = InProcess(
        Pruner(problem),
        rounds,
        seed,
        PlannerSettings(budget),
        # The plant is at its start, however noisy.
        PrunerSettings(yaw_tolerance=math.inf, reads_scans=False),
        BridgeSettings(),
    )

    def sample(time: float) -> list[Reading]:
        stamp, outputs = round(time * 1e9), plant.measure(time)[:, 0].tolist()
        if problem.robot.start is not None:
            return [OutputsSeen(stamp, outputs)]
        robot = problem.robot
        seen: list[Reading] = [
            PoseSeen(name, stamp, frame.placed(name, outputs, plant.origin))
            for name in robot.pose_sensors
        ]
        if len(posed := robot.pose_outputs) < len(outputs):
            named = zip(problem.outputs, outputs, strict=True)
            seen.append(OutputsSeen(stamp, [math.nan if o in posed else y for o, y in named]))
        return seen

    def step(time: float, readings: list[Reading]) -> None:
        for order in test.step(round(time * 1e9), readings):
            # Under ideal timing the plant follows a ramp itself, and not its staircase.
            sent = order.command.inputs if timing.ideal else order.command.speeds
            plant.command(time, sent)

    # The clock stands still until the first command, once the start has been measured enough.
    for _ in range(2 * problem.outliers + 2):
        if test.start is None and test.end is None:
            step(0.0, sample(0.0))
    tick = (
        problem.period / ticks_in(problem) if timing.ideal else min(TICK, timing.lateness or TICK)
    )
    interval, sampled = tick if timing.ideal else plant.sample_period, 0
    for number in itertools.count(1):
        if test.end is not None:
            break
        readings = []
        # A sample may be of an instant after its stamp, by when all commands must be known.
        while (sampled + 1) * interval + timing.jitter <= number * tick:
            sampled += 1
            readings += sample(sampled * interval)
        step(number * tick, readings)

    assert test.end is not None
    report = test.end.report
    if report.reason == "no_safe_plan":
        raise NoSafePlan(report.detail)
    if report.status == ABORTED:
        raise Abort(report.reason, report.detail)
    return test.run_record()
