"""Reads a bag of a robot's own topics as one run."""

import copy
import heapq
import math
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from afd_ros.hardware import twist
from afd_ros.hardware.lidar.tracking import Sighting
from afd_ros.hardware.message_fields import FieldError
from afd_ros.hardware.sensor_readers import Reader, readers_for
from afd_ros.problem.errors import InputError, counted
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import POSE_MESSAGES, Sensor
from afd_ros.recordings.bags.arrivals import Arrival, Arrivals, SetBack
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.leg_topics import leg_samples, leg_topics
from afd_ros.recordings.bags.topic_matching import named, static_topics, topics_of, wiring
from afd_ros.recordings.stream import Event, Gap, Measured, Run, Seen, Selection, Sent, within

_UNDECODED = "that could not be decoded"


def pose_topics(bag: Bag) -> list[str]:
    return topics_of(bag, POSE_MESSAGES.values())


class BagSensors:
    """Turns a bag's messages into sensor readings.

    It reads the sensors' topics once beforehand, because only what follows tells a late message
    from a clock's step. `troubles` has each sensor that is wired wrongly, and `unheard` the others
    of which no message can be used.

    The readers start afresh wherever the recorder's clock was set back. `readers` has them all,
    and `current` those in use.
    """

    def __init__(
        self, bag: Bag, sensors: Mapping[str, Sensor], needs_yaw: bool, others: Collection[str] = ()
    ) -> None:
        self._bag, self._sensors, self._needs_yaw = bag, sensors, needs_yaw
        topics = {sensor.topic for sensor in sensors.values()}
        whole = {*others, *(each.topic for each in sensors.values() if each.type == "fields")}
        self._arrivals = Arrivals(bag, {*others, *topics}, topics, whole)
        self._names_on = {t: [n for n, s in sensors.items() if s.topic == t] for t in topics}
        scouts, unheard = self._scout()
        if self._arrivals.remove_steps():
            scouts, unheard = self._scout()
        self.troubles = {
            name: why
            for name in sensors
            if all(why := scout[name].trouble for scout in scouts.values())
        }
        self._learn(scouts)
        # Hindsight makes use of more messages, so it has the last word on who gave nothing.
        self.unheard = self._unheard(unheard - self.troubles.keys())
        self._learn(scouts)

    def _scout(self) -> tuple[dict[int, dict[str, Reader]], set[str]]:
        """Returns readers that have read everything, and the sensors that gave them no reading."""
        self.readers: dict[int, dict[str, Reader]] = {}
        unheard = set(self._sensors)
        for record in self.messages((), Counter()):
            for name, _, _ in self.read(*record):
                unheard.discard(name)
        return self.readers, unheard

    def _learn(self, scouts: dict[int, dict[str, Reader]]) -> None:
        self.readers = {epoch: self._new_readers(epoch) for epoch in scouts}
        for epoch, readers in self.readers.items():
            for name, reader in readers.items():
                reader.clock.learn(copy.deepcopy(scouts[epoch][name].clock))

    def _unheard(self, names: set[str]) -> set[str]:
        for record in self.messages((), Counter()) if names else ():
            if not (names := names - {name for name, _, _ in self.read(*record)}):
                break
        return names

    def _use(self, epoch: int) -> None:
        if epoch not in self.readers:
            self.readers[epoch] = self._new_readers(epoch)
            for scout in self.readers[epoch].values():
                scout.scout()
        self.current = self.readers[epoch]

    def _new_readers(self, epoch: int) -> dict[str, Reader]:
        readers = readers_for(self._sensors, epoch, self._needs_yaw)
        for name, sensor in self._sensors.items():
            for static in static_topics(self._bag, sensor):
                for _, message in self._bag.messages([static]):
                    readers[name].read_static(message)
        return readers

    def timeline(self) -> Iterator[Arrival | Gap]:
        """Yields the messages and the gaps between them.

        Give each message to `read` as it comes.
        """
        self._use(self._bag.start)
        for each in self._arrivals:
            if isinstance(each, SetBack):
                self._use(each.epoch)
            else:
                yield each

    def messages(self, others: Collection[str], skipped: Counter[str]) -> Iterator[Arrival]:
        """Yields the timeline's decoded messages that are of a sensor or of `others`."""
        topics = {*others, *(sensor.topic for sensor in self._sensors.values())}
        for each in self.timeline():
            if isinstance(each, Arrival) and each.message is None:
                skipped[_UNDECODED] += 1
            elif isinstance(each, Arrival) and each.topic in topics:
                yield each

    def read(self, topic: str, arrival: float, message: Any) -> list[tuple[str, float, Any]]:
        """Returns the sensor, time and pose or values of each reading in the message."""
        found = []
        try:
            for name in self._names_on.get(topic, ()):
                if reading := self.current[name].read(arrival, message):
                    found.append((name, *reading))
        except FieldError as error:
            raise InputError(f"{self._bag.path}: {topic}: {error}") from None
        return found


def read_driving(bag: Bag, problem: Problem, selection: Selection) -> Run:
    command_topic, sensors = wiring(bag, problem, selection)
    run = Run(str(bag.path), problem, command_topic=command_topic, sensors=sensors)
    run.time, relative = bag.start / 1e9 + selection.begin, f"/{problem.robot.command_topic}"
    if command_topic.endswith(relative):  # then what comes before is its namespace
        run.robot = command_topic.removesuffix(relative).strip("/")
    if problem.robot.twist:
        twist.TwistMap(problem).require_speed_inputs()
    if bag.topics[command_topic].type == twist.ACKERMANN and not problem.robot.wheelbase:
        raise InputError(f"{bag.path}: {twist.not_a_car(f'{command_topic} carries')}")
    bag_sensors = BagSensors(bag, sensors, problem.robot.start is None, [command_topic])
    for name, why in bag_sensors.troubles.items():
        sensor = sensors[name]
        # Nearly every bag has /tf, whether or not the SLAM was running.
        if not sensor.frames or selection.pose_topics or len(sensors) == len(bag_sensors.troubles):
            raise InputError(f"{bag.path}: {sensor.topic}: {why}")
        run.notes.append(f"{sensor.topic} does not join {' to '.join(sensor.frames)}")
    for name, sensor in sensors.items():
        stated = problem.robot.sensors[name]
        own = named(stated.topic, [sensor.topic]) or sensor.topic.endswith(f"/{stated.topic}")
        guessed = not (own or selection.imu_topic)
        if guessed and sensor.type == "imu":
            run.notes.append(f"read {sensor.topic} as {name}; check that it is mounted alike")
    heard = sensors.keys() - bag_sensors.troubles.keys() - bag_sensors.unheard
    run.absent = tuple(name for name in problem.robot.sensors if name not in heard)
    run.events = _events(bag, run, bag_sensors, selection)
    span = selection.begin, selection.end
    run.legs = leg_samples(bag, leg_topics(bag, command_topic), bag.start, *span)
    return run


def _events(bag: Bag, run: Run, bag_sensors: BagSensors, selection: Selection) -> Iterator[Event]:
    problem = run.problem
    speeds = twist.TwistMap(problem) if problem.robot.twist else None

    def command(arrival: float, message: Any) -> Sent | Gap:
        """Reads one command.

        A command counts from its arrival: its stamp, if any, may be on another clock.
        """
        why = _UNDECODED
        if message is not None:
            inputs = speeds.from_message(message) if speeds else list(map(float, message.values))
            if len(inputs) == len(problem.inputs) and math.isfinite(sum(inputs)):
                return Sent(arrival, inputs)
            whole = len(inputs) == len(problem.inputs)
            why = "with NaN or infinity" if whole else "of the wrong length"
        run.skipped[why] += 1
        return Gap(arrival, arrival, "a command could not be read")

    def decoded() -> Iterator[tuple[float, Event]]:
        last_command = -math.inf
        for each in bag_sensors.timeline():
            if isinstance(each, Gap):
                yield each.time, each
                continue
            topic, arrival, message = each
            if topic == run.command_topic:
                last_command = max(last_command, arrival)
                yield arrival, command(last_command, message)
            elif message is None:
                run.skipped[_UNDECODED] += 1
            for name, time, read in bag_sensors.read(*each) if message is not None else ():
                if isinstance(read, Pose):
                    yield arrival, Seen(time, name, read)
                elif isinstance(read, Sighting):
                    yield from [(arrival, Seen(time, name, read.pose))] * read.measured
                else:
                    yield arrival, Measured(time, [read.get(o, math.nan) for o in problem.outputs])

    readers = [each for own in bag_sensors.readers.values() for each in own.items()]
    ordered = _in_order(decoded(), max(reader.clock.lateness for _, reader in readers))
    yield from within(ordered, selection.begin or -math.inf, selection.end)
    notes = []
    for name, reader in readers:
        topic = run.sensors[name].topic
        run.skipped.update(reader.skipped)
        if reader.clock.uses_arrival:
            notes.append(f"{topic} is timed by its arrival, not by stamps")
            run.sensors[name] = replace(run.sensors[name], clock="arrival")
        elif offset := reader.clock.offset:
            notes.append(f"{topic} has a clock of its own; moved its stamps by {offset:+.2f} s")
            run.sensors[name] = replace(run.sensors[name], clock="own")
        if steps := reader.clock.steps:
            times = counted(steps, "time")
            notes.append(f"{topic} had its clock set, or lost a backlog, {times}")
    run.notes += dict.fromkeys(notes)
    run.notes += bag.notes


def _in_order(arrivals: Iterator[tuple[float, Event]], lateness: float) -> Iterator[Event]:
    """Puts late poses back among the commands, and the other sensors' poses, of their time."""
    waiting: list[tuple[float, int, Event]] = []
    for number, (arrival, event) in enumerate(arrivals):
        if isinstance(event, Gap):  # nothing may pass it, since the clock may have been set
            yield from (early for _, _, early in sorted(waiting))
            waiting.clear()
            yield event
            continue
        heapq.heappush(waiting, (event.time, number, event))
        while waiting and waiting[0][0] < arrival - lateness:
            yield heapq.heappop(waiting)[2]
    yield from (event for _, _, event in sorted(waiting))
