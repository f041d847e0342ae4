"""A bag of a robot's own topics, as one run."""

import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import POSE_MESSAGES, Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.matching import named, topics_of, wiring
from afd_ros.recordings.stream import Event, Measured, Run, Seen, Selection, Sent, within
from afd_ros.robots import twist
from afd_ros.robots.fields import FieldError
from afd_ros.robots.readers import Reader, readers_for


def pose_topics(bag: Bag) -> list[str]:
    return topics_of(bag, POSE_MESSAGES.values())


class Sensing:
    """A bag's readings. It reads the sensors' topics once beforehand, because only what follows
    tells a late message from a clock's step. `troubles` has each sensor that gave nothing then."""

    def __init__(self, bag: Bag, sensors: Mapping[str, Sensor], needs_yaw: bool) -> None:
        self._bag, self._sensors = bag, sensors
        self.readers = scouts = self._new_readers(needs_yaw)
        for scout in scouts.values():
            scout.clock.scout()
        for topic, arrival, message in self.messages((), Counter()):
            self.read(topic, arrival, message)
        self.troubles = {name: why for name, scout in scouts.items() if (why := scout.trouble)}
        self.readers = self._new_readers(needs_yaw)
        for name, reader in self.readers.items():
            reader.clock.learn(scouts[name].clock)

    def _new_readers(self, needs_yaw: bool) -> dict[str, Reader]:
        readers = readers_for(self._sensors, self._bag.start, needs_yaw)
        for name, sensor in self._sensors.items():
            if sensor.frames and (static := named(sensor.static_topic, self._bag.topics)):
                for _, message in self._bag.messages([static]):
                    readers[name].read_static(message)
        return readers

    def messages(
        self, others: Collection[str], skipped: Counter[str]
    ) -> Iterator[tuple[str, float, Any]]:
        """Of the sensors' topics and `others`, each with its topic and arrival."""
        bag = self._bag
        for topic, time, data in bag.records({*others, *(s.topic for s in self._sensors.values())}):
            if (message := bag.decode(topic, data)) is None:
                skipped["that could not be decoded"] += 1
            else:
                yield topic.name, (time - bag.start) / 1e9, message

    def read(self, topic: str, arrival: float, message: Any) -> list[tuple[str, float, Any]]:
        """The sensor, time and pose or values of each reading in the message."""
        try:
            return [
                (name, *reading)
                for name, sensor in self._sensors.items()
                if sensor.topic == topic and (reading := self.readers[name].read(arrival, message))
            ]
        except FieldError as error:
            raise InputError(f"{self._bag.path}: {topic}: {error}") from None


def read_driving(bag: Bag, problem: Problem, selection: Selection) -> Run:
    command_topic, sensors = wiring(bag, problem, selection)
    run = Run(str(bag.path), problem, command_topic=command_topic, sensors=sensors)
    if problem.robot.twist:
        twist.TwistMap(problem).require_speed_inputs()
    sensing = Sensing(bag, sensors, needs_yaw=problem.robot.start is None)
    for name, why in sensing.troubles.items():
        sensor = sensors[name]
        # Nearly every bag has /tf, whether or not the SLAM was running.
        if not sensor.frames or selection.pose_topics or len(sensors) == len(sensing.troubles):
            raise InputError(f"{bag.path}: {sensor.topic}: {why}")
        run.notes.append(f"{sensor.topic} does not join {' to '.join(sensor.frames)}")
    for name, sensor in sensors.items():
        stated = problem.robot.sensors[name]
        guessed = not named(stated.topic, [sensor.topic]) and not selection.imu_topic
        if guessed and sensor.type == "imu":
            run.notes.append(f"read {sensor.topic} as {name}; check that it is mounted alike")
    heard = sensors.keys() - sensing.troubles.keys()
    run.absent = tuple(name for name in problem.robot.sensors if name not in heard)
    run.events = _events(bag, run, sensing, selection)
    return run


def _events(bag: Bag, run: Run, sensing: Sensing, selection: Selection) -> Iterator[Event]:
    problem = run.problem
    speeds = twist.TwistMap(problem) if problem.robot.twist else None

    def decoded() -> Iterator[tuple[float, Event]]:
        last_command = -math.inf
        for topic, arrival, message in sensing.messages([run.command_topic], run.skipped):
            for name, time, read in sensing.read(topic, arrival, message):
                if isinstance(read, Pose):
                    yield arrival, Seen(time, name, read)
                else:
                    yield arrival, Measured(time, [read.get(o, math.nan) for o in problem.outputs])
            if topic != run.command_topic:
                continue
            inputs = (
                speeds.from_speeds(twist.speeds_of(message))
                if speeds
                else list(map(float, message.values))
            )
            if len(inputs) != len(problem.inputs):
                run.skipped["of the wrong length"] += 1
            elif not math.isfinite(sum(inputs)):
                run.skipped["with NaN or infinity"] += 1
            else:
                # A command counts from its arrival: its stamp, if any, may be on another clock.
                last_command = max(last_command, arrival)
                yield arrival, Sent(last_command, inputs)

    lateness = max(reader.clock.lateness for reader in sensing.readers.values())
    yield from within(_in_order(decoded(), lateness), selection.begin or -math.inf, selection.end)
    for name, reader in sensing.readers.items():
        topic = run.sensors[name].topic
        run.skipped.update(reader.skipped)
        if reader.clock.uses_arrival:
            run.notes.append(f"{topic} is timed by its arrival, not by stamps")
            run.sensors[name] = replace(run.sensors[name], clock="arrival")
        elif offset := reader.clock.offset:
            run.notes.append(f"{topic} has a clock of its own; moved its stamps by {offset:+.2f} s")
            run.sensors[name] = replace(run.sensors[name], clock="own")
        if steps := reader.clock.steps:
            times = counted(steps, "time")
            run.notes.append(f"{topic} had its clock set, or lost a backlog, {times}")
    run.notes += bag.notes


def _in_order(arrivals: Iterator[tuple[float, Event]], lateness: float) -> Iterator[Event]:
    """Puts late poses back among the commands, and the other sensors' poses, of their time."""
    waiting: list[tuple[float, int, Event]] = []
    for number, (arrival, event) in enumerate(arrivals):
        heapq.heappush(waiting, (event.time, number, event))
        while waiting and waiting[0][0] < arrival - lateness:
            yield heapq.heappop(waiting)[2]
    yield from (event for _, _, event in sorted(waiting))
