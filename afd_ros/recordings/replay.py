"""Judges one run of a recording."""

import contextlib
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime

from afd_ros.diagnosis.detectability import Detectability, undetectable_note
from afd_ros.diagnosis.legs.judge import with_legs
from afd_ros.diagnosis.sensor_silence import UNMEASURED, SensorSilence
from afd_ros.engines.plan_revisions import overlooked
from afd_ros.engines.select import engine_for
from afd_ros.hardware.poses import StartFrame
from afd_ros.problem.assumptions import FIRST_YEAR
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.expression import wrapped
from afd_ros.problem.finding import HEALTHY, UNDECIDED, Finding, finding_of
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Plan, with_starts
from afd_ros.problem.run_record import RunRecord
from afd_ros.problem.verdict import Verdict
from afd_ros.recordings.judging import Judging
from afd_ros.recordings.stream import Event, Gap, Measured, Run, Seen, Sent, split_at_gaps

FEWEST_MEASUREMENTS = 2
_MOST_GAPS_NAMED = 10
_HEARD_WITHIN = 50_000  # events, by which a sensor that is in a window must have been heard


@dataclass(frozen=True)
class Replayed:
    """Holds the result of a replay.

    `driven` is False if the robot was never told to move, so that no actuator was tried.

    While a monitor's health fits, its `verdict` lists every fault, since any may have just begun.
    The record's verdict then has what the driving ruled out for the time before.
    """

    name: str
    verdict: Verdict
    run_record: RunRecord
    driven: bool
    blind: tuple[str, ...]
    seconds: float
    undetectable: tuple[str, ...]
    finding: Finding


def with_poses(run: Run) -> Iterator[Event]:
    """Yields the run's events, with a table's outputs split into sensors' poses and the rest."""
    problem = run.problem
    frame, posed = StartFrame.known(problem), problem.robot.pose_outputs
    headings: dict[str, float] = {}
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
                if name in frame.unwrapped:  # a table's column may wrap all the same
                    last = headings.get(name, pose.yaw)
                    pose = Pose(yaw=last + wrapped(pose.yaw - last))
                    headings[name] = pose.yaw
                yield Seen(event.time, name, pose)


def record_of(run: Run) -> RunRecord:
    """Returns a run's record as it is before any judging."""
    run_record = RunRecord(run.problem, aborted=run.aborted, test=run.test, robot=run.robot)
    with contextlib.suppress(OverflowError, OSError, ValueError):
        if run.time and (time := datetime.fromtimestamp(run.time)).year >= FIRST_YEAR:
            run_record.time = time
    return run_record


def replay(
    run: Run,
    plan: Plan | None = None,
    *,
    monitor: bool = False,
    keep_samples: bool = False,
) -> Replayed:
    """Judges one run. Raises `InputError` if the run has too little in it to judge."""
    problem, plans = run.problem, run.plans or ([plan] if plan else [])
    # A table that goes with a plan is in that plan's frame.
    as_they_are = run.anchored or problem.robot.start == Pose() or (plan and not run.sensors)
    keeps_frame = bool(as_they_are and not run.sensors)
    run_record, sensor_silence, gaps = record_of(run), SensorSilence(problem, run.absent), _Gaps()
    judging = Judging(problem, plans, monitor, keeps_frame, run_record if keep_samples else None)
    events = _attended(run.events if as_they_are else with_poses(run), sensor_silence, gaps)
    plan_notes, absent = list[str](), set(run.absent)
    for number, window in enumerate(split_at_gaps(events)):
        after_gap = gaps.count > 0
        if problem.robot.start is None and (after_gap or not keeps_frame):
            window = with_poses(replace(run, events=window)) if keeps_frame else window
            window, unheard = _without_unheard(window, problem, run.absent)
            absent = absent & unheard if number else unheard
        else:
            unheard = set(run.absent)
            if after_gap and engine_for(problem).follows_states:
                window = _without_sums(window, problem)
        judging.judge(window, unheard, after_gap)
        if plans and not number:
            plan_notes = _on_the_plan(judging, plans, run_record, after_gap)

    skipped = run.skipped + judging.skipped
    run_record.notes = notes = [
        *run.notes,
        *gaps.notes(),
        *judging.notes,
        *(
            f"judged without sensor {name}, which gave nothing"
            for name in problem.robot.sensors
            if name in absent
        ),
        *(f"skipped {counted(count, 'message')} {why}" for why, count in skipped.items()),
        *sensor_silence.notes(gaps.end),
    ]
    if judging.measurements < FEWEST_MEASUREMENTS:
        raise InputError(
            f"{run.name}: has too little to judge: "
            f"{counted(judging.measurements, 'usable measurement')} after "
            f"the first command{''.join('; ' + note for note in notes)}. "
            "Record commands and poses together, or widen the time window."
        )
    verdict = judging.verdict()
    if not monitor:  # the balance takes the robot to be the same throughout
        verdict = with_legs(verdict, problem.legs, run.legs)
    run_record.verdict = verdict
    driven = judging.last_move is not None
    blind = tuple(mode for mode in judging.blind if mode in verdict.consistent)
    if not driven:
        notes.append("the robot was never told to move, so this says nothing of its actuators")
    notes += plan_notes
    if plans and gaps.count:
        notes.append("the plan's promise to separate does not reach past a gap")
    watching = monitor and NOMINAL in verdict.consistent
    undetectable = Detectability(judging.pruner).undetectable(judging.last_move) if watching else ()
    if undetectable:
        notes.append(undetectable_note(undetectable))
    if blind:
        notes.append(f"the state of {', '.join(blind)} could not be bounded, so it was not tested")

    evidence = (judging.evidence or verdict) if watching else verdict
    untested = _untested(evidence, problem, sensor_silence, driven, blind)
    if watching and not untested and (silent := sensor_silence.silent(gaps.end)):
        untested = f"{' and '.join(silent)} fell silent, so the end was not watched"
    finding = finding_of(evidence, problem, untested)
    if undetectable and finding.word == HEALTHY:
        finding = finding._replace(
            word=UNDECIDED, reason=f"it can no longer notice {', '.join(undetectable)}"
        )
    if watching:
        sizes = {} if engine_for(problem).follows_states else evidence.sizes
        run_record.verdict = evidence.but(rejections=(), sizer=lambda: sizes)
    run_record.finding, seconds = finding, gaps.end - judging.start
    return Replayed(run.name, verdict, run_record, driven, blind, seconds, undetectable, finding)


class _Gaps:
    """Holds the first few gaps, each until the command that ended it. `end` is the run's."""

    def __init__(self) -> None:
        self.count, self.end = 0, -math.inf
        self._named: list[Gap] = []
        self._open = False

    def add(self, event: Event) -> None:
        self.end = max(self.end, event.time)
        if isinstance(event, Gap) and not self._open:
            self.count, self._open = self.count + 1, True
            self._named += [event._replace(until=math.inf)] * (self.count <= _MOST_GAPS_NAMED)
        elif isinstance(event, Sent) and self._open:
            self._open = False
            if self.count <= _MOST_GAPS_NAMED:
                self._named[-1] = self._named[-1]._replace(until=event.time)

    def notes(self) -> list[str]:
        notes = []
        for time, until, why in self._named:
            if math.isinf(until):
                notes.append(f"gap from {time:.1f} s to the end: {why}; judged what came before")
            else:
                place = (
                    f"from {time:.1f} to {until:.1f}" if until > time + 0.1 else f"at {time:.1f}"
                )
                notes.append(f"gap {place} s: {why}; judged the rest")
        more = self.count - len(notes)
        return notes + [f"left out {counted(more, 'more gap')} in the same way"] * bool(more)


def _attended(
    events: Iterator[Event], sensor_silence: SensorSilence, gaps: _Gaps
) -> Iterator[Event]:
    for event in events:
        gaps.add(event)
        if isinstance(event, Sent):
            sensor_silence.command(*event)
        elif isinstance(event, Seen):
            sensor_silence.pose(event.sensor, event.time)
        elif isinstance(event, Measured):
            sensor_silence.outputs(*event)
        else:
            sensor_silence.interrupt(event.time)
        yield event


def _without_unheard(
    window: Iterator[Event], problem: Problem, absent: tuple[str, ...]
) -> tuple[Iterator[Event], set[str]]:
    """Leaves out the sensors that say nothing after the window's first command.

    A measured start would wait for them for ever. They are left out, if another is left.
    """
    expected = problem.robot.pose_sensors.keys() - {*absent}
    unheard, lookahead, rest = set(expected), list[Event](), problem.rest_input.tolist()
    begun = moved = False
    for event in itertools.islice(window, _HEARD_WITHIN if len(expected) > 1 else 0):
        lookahead.append(event)
        if isinstance(event, Sent):
            begun, moved = True, moved or event.inputs != rest
        elif isinstance(event, Seen) and begun and not (unheard := unheard - {event.sensor}):
            break
    if unheard == expected or not moved:
        unheard = set()
    unheard |= {*absent}
    events: Iterator[Event] = itertools.chain(lookahead, window)
    if unheard:
        events = (e for e in events if not (isinstance(e, Seen) and e.sensor in unheard))
    return events, unheard


def _without_sums(window: Iterator[Event], problem: Problem) -> Iterator[Event]:
    """Drops what gyros and wheels read, since a sum from the start is wrong after a gap."""
    reckoned = {name: s for name, s in problem.robot.sensors.items() if s.dead_reckoned}
    summed = {output for sensor in reckoned.values() for output in sensor.outputs.values()}
    for event in window:
        if isinstance(event, Measured):
            named = zip(problem.outputs, event.outputs, strict=True)
            yield Measured(event.time, [math.nan if k in summed else v for k, v in named])
        elif not (isinstance(event, Seen) and event.sensor in reckoned):
            yield event


def _on_the_plan(
    judging: Judging, plans: list[Plan], run_record: RunRecord, lost: bool
) -> list[str]:
    """Enters the plans in the record if the first window followed them, and gives notes."""
    pruner, notes, start = judging.pruner, [], judging.start
    if pruner.plan is None:
        why = "the plan's start is lost" if lost else "the robot was not seen before the plan began"
        return [f"{why}, so it was judged without it"]
    if math.isfinite(start):
        run_record.plans += [(start + begins, plan) for begins, plan in with_starts(plans)]
    if not pruner.followed_plan:
        notes.append(
            "the commands departed from the plan, so its promise to separate does not apply"
        )
    if why := next(filter(None, (overlooked(pruner.problem, each) for each in plans)), ""):
        notes.append(f"the plan's boxes overlook {why}, so they were not used")
    return notes


def _untested(
    verdict: Verdict,
    problem: Problem,
    sensor_silence: SensorSilence,
    driven: bool,
    blind: tuple[str, ...],
) -> str:
    """Says why the run did not put health to the test, if it did not."""
    if NOMINAL in blind:
        return "its healthy state could not be followed"
    if not driven:
        return sensor_silence.untested or UNMEASURED
    shown = len(problem.modes) > 1 and verdict.consistent == (NOMINAL,)
    return "" if shown else sensor_silence.untested
