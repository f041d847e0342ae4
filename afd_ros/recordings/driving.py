"""A bag of a robot's own topics, as one run."""

import heapq
import math
from collections.abc import Collection, Iterator
from dataclasses import replace

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import POSE_MESSAGES, Sensor
from afd_ros.recordings.bag import Bag
from afd_ros.recordings.stream import Event, Run, Seen, Selection, Sent, within
from afd_ros.robots import twist
from afd_ros.robots.poses import PoseReader, raw_pose, stamp_of

_SENSOR_KINDS = {message: kind for kind, message in POSE_MESSAGES.items()}


def pose_topics(bag: Bag) -> list[str]:
    return [topic.name for topic in bag.topics.values() if topic.type in _SENSOR_KINDS]


def _choose(bag: Bag, types: Collection[str], asked: str | None, usual: str, flag: str) -> str:
    """The topic asked for, or else the problem's own, or else the only one of its kind."""
    candidates = [topic.name for topic in bag.topics.values() if topic.type in types]
    wanted = "/" + (asked or usual).lstrip("/")
    exact = [name for name in candidates if "/" + name.lstrip("/") == wanted]
    if len(exact) == 1 and (asked or usual):
        return exact[0]
    if asked:
        raise InputError(
            f"{bag.path}: {flag} {shown(asked)} has no usable messages. "
            f"{suggestion(asked, candidates)}"
        )
    if len(candidates) == 1:
        return candidates[0]
    if candidates:
        raise InputError(
            f"{bag.path}: has several candidates. Choose with {flag}: {', '.join(candidates)}."
        )
    kinds = " or ".join(kind.rpartition("/")[2] for kind in types)
    raise InputError(
        f"{bag.path}: has no {kinds} messages, only {', '.join(list(bag.topics)[:20])}. "
        "Record the commands and the poses together."
    )


def wiring(bag: Bag, problem: Problem, selection: Selection) -> tuple[str, dict[str, Sensor]]:
    """The bag's command topic, and the problem's sensors with the bag's topics and types."""
    robot = problem.robot
    if not robot.sensors:
        raise InputError(
            f"{problem.source}: does not say which outputs a pose gives, so it cannot judge a bag. "
            "Add `robot.sensors`, or replay a CSV file."
        )
    if selection.pose_topics and len(selection.pose_topics) != len(robot.sensors):
        raise InputError(
            f"--pose-topic: give one for each sensor, in order: {', '.join(robot.sensors)}."
        )
    command = _choose(
        bag, twist.MESSAGE_TYPES, selection.command_topic, robot.command_topic, "--command-topic"
    )
    sensors = {}
    for i, (name, sensor) in enumerate(robot.sensors.items()):
        asked = selection.pose_topics[i] if selection.pose_topics else None
        # Among several sensors, only its type tells one's topic from another's.
        types = (
            list(_SENSOR_KINDS)
            if asked or len(robot.sensors) == 1
            else [POSE_MESSAGES[sensor.type]]
        )
        topic = _choose(bag, types, asked, sensor.topic, "--pose-topic")
        sensors[name] = replace(sensor, topic=topic).of_type(_SENSOR_KINDS[bag.topics[topic].type])
    if len({sensor.topic for sensor in sensors.values()}) < len(sensors):
        raise InputError(
            f"{bag.path}: one topic would serve two sensors. Give each a --pose-topic."
        )
    return command, sensors


def read_driving(bag: Bag, problem: Problem, selection: Selection) -> Run:
    command_topic, sensors = wiring(bag, problem, selection)
    run = Run(str(bag.path), problem, command_topic=command_topic, sensors=sensors)
    speeds = twist.TwistMap(problem)
    speeds.require_speed_inputs()
    run.events = _events(bag, run, speeds, selection)
    return run


def _events(bag: Bag, run: Run, speeds: twist.TwistMap, selection: Selection) -> Iterator[Event]:
    measured_start = run.problem.robot.start is None
    readers = {s.topic: (name, _primed(bag, s, measured_start)) for name, s in run.sensors.items()}

    def decoded() -> Iterator[tuple[float, Event]]:
        last_command = -math.inf
        for topic, nanoseconds, data in bag.records([run.command_topic, *readers]):
            arrival, message = (nanoseconds - bag.start) / 1e9, bag.decode(topic, data)
            if message is None:
                run.skipped["that could not be decoded"] += 1
            elif topic.name in readers:
                name, reader = readers[topic.name]
                if seen := reader.read(arrival, stamp_of(message, bag.start), raw_pose(message)):
                    yield arrival, Seen(seen[0], name, seen[1])
            elif math.isfinite(sum(inputs := speeds.from_speeds(twist.speeds_of(message)))):
                # A command counts from its arrival: its stamp, if any, may be on another clock.
                last_command = max(last_command, arrival)
                yield arrival, Sent(last_command, inputs)
            else:
                run.skipped["with NaN or infinity"] += 1

    lateness = max(reader.clock.lateness for _, reader in readers.values())
    yield from within(_in_order(decoded(), lateness), selection.begin or -math.inf, selection.end)
    for topic, (name, reader) in readers.items():
        run.skipped.update(reader.skipped)
        if reader.clock.uses_arrival:
            run.notes.append(f"{topic} is timed by its arrival, not by stamps")
            run.sensors[name] = replace(run.sensors[name], clock="arrival")
        elif offset := reader.clock.offset:
            run.notes.append(f"{topic} has a clock of its own; moved its stamps by {offset:+.2f} s")
            run.sensors[name] = replace(run.sensors[name], clock="own")
        if steps := reader.clock.steps:
            run.notes.append(f"{topic} had its clock set, or lost a backlog, {steps} time(s)")
    run.notes += bag.notes


def _in_order(arrivals: Iterator[tuple[float, Event]], lateness: float) -> Iterator[Event]:
    """Puts late poses back among the commands, and the other sensors' poses, of their time."""
    waiting: list[tuple[float, int, Event]] = []
    for number, (arrival, event) in enumerate(arrivals):
        heapq.heappush(waiting, (event.time, number, event))
        while waiting and waiting[0][0] < arrival - lateness:
            yield heapq.heappop(waiting)[2]
    yield from (event for _, _, event in sorted(waiting))


def _primed(bag: Bag, sensor: Sensor, needs_yaw: bool) -> PoseReader:
    """Reads the whole topic first: only what follows tells a late message from a clock's step."""
    scout, reader = PoseReader(sensor, needs_yaw), PoseReader(sensor, needs_yaw)
    scout.clock.scout()
    for topic, nanoseconds, data in bag.records([sensor.topic]):
        if (message := bag.decode(topic, data)) is not None:
            arrival = (nanoseconds - bag.start) / 1e9
            scout.read(arrival, stamp_of(message, bag.start), raw_pose(message))
    reader.clock.learn(scout.clock)
    return reader
