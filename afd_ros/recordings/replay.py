"""Judges one run of a recording."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from afd_ros.diagnosis.hearing import Hearing, deafness
from afd_ros.diagnosis.observer import REORDER, Observer
from afd_ros.diagnosis.pruner import Pruner
from afd_ros.planning.proof.revisions import overlooked
from afd_ros.problem.account import Account
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Plan
from afd_ros.problem.verdict import Verdict
from afd_ros.recordings.stream import Event, Measured, Run, Seen, Sent
from afd_ros.robots.poses import StartFrame

FEWEST_MEASUREMENTS = 2


@dataclass(frozen=True)
class Replayed:
    """`driven` is False if the robot was never told to move, so that no actuator was tried."""

    name: str
    verdict: Verdict
    account: Account
    driven: bool
    blind: tuple[str, ...]
    seconds: float
    deaf_to: tuple[str, ...]


def with_poses(run: Run) -> Iterator[Event]:
    """The run's events, with a table's outputs split into each sensor's pose and the rest."""
    problem = run.problem
    frame, posed = StartFrame.known(problem), problem.robot.pose_outputs
    for event in run.events:
        if not isinstance(event, Measured):
            yield event
            continue
        named = zip(problem.outputs, event.outputs, strict=True)
        others = [math.nan if name in posed else value for name, value in named]
        if not all(map(math.isnan, others)):
            yield Measured(event.time, others)
        for name, sensor in problem.robot.pose_sensors.items():
            if sensor.places and len(sensor.outputs) < 3 and problem.robot.start is None:
                raise InputError(
                    f"{run.name}: a measured start needs x, y and yaw, "
                    f"and sensor {name} gives only "
                    f"{', '.join(sensor.outputs)}. Add the others to {problem.source}."
                )
            if not math.isnan(sum(pose := frame.local_pose(name, event.outputs))):
                yield Seen(event.time, name, pose)


def replay(
    run: Run,
    plan: Plan | None = None,
    *,
    monitor: bool = False,
    keep_samples: bool = False,
    progress: Callable[[float], None] = lambda seconds: None,
) -> Replayed:
    """Raises `InputError` if the run has too little in it to judge."""
    problem, plans = run.problem, run.plans or ([plan] if plan else [])
    pruner = Pruner(problem, plans[0] if plans else None, monitor=monitor, keep_bands=keep_samples)
    account = Account(problem)
    observer = Observer(pruner, account if keep_samples else None, run.absent)
    start = 0.0
    for each in plans:
        if each.round:
            pruner.follow(each, start)
        account.plans.append((start, each))
        start += each.duration + each.pause

    # A table that goes with a plan is in that plan's frame.
    as_they_are = run.anchored or problem.robot.start == Pose() or (plan and not run.sensors)
    if as_they_are and not run.sensors:
        observer.keep_frame()
    now = reported = -math.inf
    for event in run.events if as_they_are else with_poses(run):
        if isinstance(event, Sent):
            observer.command(*event)
        elif isinstance(event, Seen):
            observer.pose(event.sensor, event.time, event.pose)
        else:
            observer.outputs(*event)
        now = max(now, event.time)
        if now > reported + 1:
            observer.release(now - REORDER)
            progress(reported := now)
    observer.release(math.inf)

    account.verdict = verdict = pruner.verdict()
    account.bands = pruner.bands
    account.plans = [(observer.start + t, each) for t, each in account.plans if pruner.plan]
    skipped = run.skipped + observer.skipped
    account.notes = notes = [
        *run.notes,
        *pruner.notes,
        *(f"judged without sensor {name}, which gave nothing" for name in run.absent),
        *(f"skipped {counted(count, 'message')} {why}" for why, count in skipped.items()),
    ]
    if pruner.measurements < FEWEST_MEASUREMENTS:
        raise InputError(
            f"{run.name}: has too little to judge: "
            f"{counted(pruner.measurements, 'usable measurement')} after "
            f"the first command{''.join('; ' + note for note in notes)}. "
            "Record commands and poses together, or widen the time window."
        )
    if not observer.driven:
        notes.append("the robot was never told to move, so this says nothing of its actuators")
    if not pruner.followed_plan:
        notes.append(
            "the commands departed from the plan, so its promise to separate does not apply"
        )
    if plans and pruner.plan is None:
        notes.append("the robot was not seen before the plan began, so it was judged without it")
    elif why := next(filter(None, (overlooked(problem, each) for each in plans)), ""):
        notes.append(f"the plan's boxes overlook {why}, so they were not used")
    deaf_to = Hearing(pruner).deaf_to(observer.last_move) if monitor else ()
    if deaf_to:
        notes.append(deafness(deaf_to))
    if pruner.blind:
        notes.append(
            f"the state of {', '.join(pruner.blind)} could not be bounded, so it was not tested"
        )
    return Replayed(
        run.name, verdict, account, observer.driven, pruner.blind, now - observer.start, deaf_to
    )
