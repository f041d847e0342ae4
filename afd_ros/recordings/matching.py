"""Which of a bag's topics stand for a problem's commands and sensors."""

from collections.abc import Collection
from dataclasses import replace

from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import Problem
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES, Sensor
from afd_ros.recordings.bag import Bag
from afd_ros.recordings.stream import LEFT_OUT, Selection
from afd_ros.robots import twist

KINDS = {message: kind for kind, message in MESSAGES.items()}


def topics_of(bag: Bag, types: Collection[str]) -> list[str]:
    return [topic.name for topic in bag.topics.values() if topic.type in types]


def named(name: str, candidates: Collection[str]) -> str | None:
    """The candidate of that name, with or without a leading slash."""
    found = [each for each in candidates if each.lstrip("/") == name.lstrip("/")]
    return found[0] if len(found) == 1 else None


def asked_topic(bag: Bag, types: Collection[str], asked: str, flag: str) -> str:
    candidates = topics_of(bag, types)
    if topic := named(asked, candidates):
        return topic
    advice = suggestion(asked, candidates) if candidates else "The bag has none."
    if other := named(asked, bag.topics):
        raise InputError(
            f"{bag.path}: {flag} {other} carries {_short([bag.topics[other].type])}, "
            f"not {_short(types)}. {advice}"
        )
    raise InputError(f"{bag.path}: {flag} {shown(asked)} has no usable messages. {advice}")


def only(bag: Bag, candidates: list[str], flag: str) -> str | None:
    if len(candidates) > 1:
        raise InputError(
            f"{bag.path}: has several candidates. Choose with {flag}: {', '.join(candidates)}."
        )
    return candidates[0] if candidates else None


def lacking(bag: Bag, types: Collection[str]) -> InputError:
    return InputError(
        f"{bag.path}: has no {_short(types)} messages, only {', '.join(list(bag.topics)[:20])}. "
        "Record the commands and the poses together."
    )


def _short(types: Collection[str]) -> str:
    return " or ".join(kind.rpartition("/")[2] for kind in types)


def command_topic(bag: Bag, asked: str | None, usual: str) -> str:
    """The topic asked for, or else the problem's own, or else the only one of its kind."""
    if asked:
        return asked_topic(bag, twist.MESSAGE_TYPES, asked, "--command-topic")
    candidates = topics_of(bag, twist.MESSAGE_TYPES)
    if topic := named(usual, candidates) or only(bag, candidates, "--command-topic"):
        return topic
    raise lacking(bag, twist.MESSAGE_TYPES)


def wiring(bag: Bag, problem: Problem, selection: Selection) -> tuple[str, dict[str, Sensor]]:
    """The bag's command topic, and those of the problem's sensors that it has, with its topics and
    types. Only the odometry, or else any one sensor, has to be there."""
    robot = problem.robot
    if not robot.sensors:
        raise InputError(
            f"{problem.source}: does not say which outputs a pose gives, so it cannot judge a bag. "
            "Add `robot.sensors`, or replay a CSV file."
        )
    asked = _asked(problem, selection)
    command = command_topic(bag, selection.command_topic, robot.command_topic)
    wanted = {name: s for name, s in robot.sensors.items() if asked.get(name) != LEFT_OUT}
    if not wanted:
        raise InputError(f"{bag.path}: every sensor is left out. Name a topic for one.")
    # Among several poses, only its type tells one's topic from another's.
    alone = sum(sensor.places for sensor in robot.sensors.values()) == 1
    types = {
        name: list(POSE_MESSAGES.values())
        if sensor.places and (alone or name in asked)
        else [MESSAGES[sensor.type]]
        for name, sensor in wanted.items()
    }
    topics = {
        name: asked_topic(bag, types[name], asked[name], _flag(sensor))
        if name in asked
        else named(sensor.topic, topics_of(bag, types[name]))
        for name, sensor in wanted.items()
    }
    for name in sorted(wanted, key=lambda name: not _is_wheels(name, wanted[name])):
        if topics[name] is None:
            free = [topic for topic in topics_of(bag, types[name]) if topic not in topics.values()]
            topics[name] = only(bag, free, _flag(wanted[name]))
        if topics[name] is None and _is_wheels(name, wanted[name]):
            raise lacking(bag, types[name])
    sensors = {
        name: replace(wanted[name], topic=topic).of_type(KINDS[bag.topics[topic].type])
        for name, topic in topics.items()
        if topic
    }
    if not sensors:
        raise lacking(bag, next(iter(types.values())))
    if len({sensor.topic for sensor in sensors.values()}) < len(sensors):
        raise InputError(
            f"{bag.path}: one topic would serve two sensors. Give each a --pose-topic."
        )
    return command, sensors


def _asked(problem: Problem, selection: Selection) -> dict[str, str]:
    """The topics that flags give, by sensor."""
    sensors = problem.robot.sensors
    poses = [name for name, sensor in sensors.items() if sensor.places]
    if selection.pose_topics and len(selection.pose_topics) != len(poses):
        raise InputError(
            f"--pose-topic: give one for each pose sensor of {problem.source}, in order: "
            f"{', '.join(poses) or 'it has none'}."
        )
    asked = dict(zip(poses, selection.pose_topics, strict=False))
    if selection.imu_topic:
        imus = [name for name, sensor in sensors.items() if sensor.type == "imu"]
        if len(imus) != 1 and selection.imu_topic != LEFT_OUT:
            raise InputError(
                f"--imu-topic: {problem.source} has {len(imus)} sensors of type imu, not one. "
                "Leave the flag out, and name the topics in the file."
            )
        asked |= dict.fromkeys(imus, selection.imu_topic)
    return asked


def _flag(sensor: Sensor) -> str:
    return "--imu-topic" if sensor.type == "imu" else "--pose-topic"


def _is_wheels(name: str, sensor: Sensor) -> bool:
    return sensor.type == "odometry" and name != "mocap"
