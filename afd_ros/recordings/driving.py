"""A bag of a robot's own topics, as one run."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import replace

from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import POSE_MESSAGES, Sensor
from afd_ros.recordings.bag import Bag
from afd_ros.recordings.matching import topics_of, wiring
from afd_ros.recordings.stream import Event, Run, Seen, Selection, Sent, within
from afd_ros.robots import twist
from afd_ros.robots.readers import Reader, reader_for


def pose_topics(bag: Bag) -> list[str]:
    return topics_of(bag, POSE_MESSAGES.values())


def read_driving(bag: Bag, problem: Problem, selection: Selection) -> Run:
    command_topic, sensors = wiring(bag, problem, selection)
    run = Run(str(bag.path), problem, command_topic=command_topic, sensors=sensors)
    run.absent = tuple(name for name in problem.robot.sensors if name not in sensors)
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
                if seen := reader.read(arrival, message):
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


def _primed(bag: Bag, sensor: Sensor, needs_yaw: bool) -> Reader:
    """Reads the whole topic first: only what follows tells a late message from a clock's step."""
    scout, reader = (reader_for(sensor, bag.start, needs_yaw) for _ in range(2))
    scout.clock.scout()
    for arrival, message in bag.messages([sensor.topic]):
        scout.read(arrival, message)
    reader.clock.learn(scout.clock)
    return reader
