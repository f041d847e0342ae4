"""Finds which of a bag's topics stand for a problem's commands and sensors."""

from collections.abc import Collection
from dataclasses import replace

from afd_ros.hardware import twist
from afd_ros.hardware.sensor_readers import is_wheel_odometry
from afd_ros.hardware.transforms import Tree
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.problem.model import Problem
from afd_ros.problem.namespaces import ROOT, lies_in, resolved
from afd_ros.problem.wiring import MESSAGES, POSE_MESSAGES, Sensor
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.exports.messages import UNTYPED
from afd_ros.recordings.stream import LEFT_OUT, Selection

KINDS = {message: kind for kind, message in MESSAGES.items() if kind != "wheels"}
_VECTOR, _VECTOR_TOPIC = "afd_ros/msg/Vector", "inputs"


def topics_of(bag: Bag, types: Collection[str]) -> list[str]:
    return [topic.name for topic in bag.topics.values() if topic.type in types]


def named(name: str, candidates: Collection[str]) -> str | None:
    """Returns the candidate of that name, with or without a leading slash.

    A file's name has _ for /.
    """
    found = [each for each in candidates if each.lstrip("/") == name.lstrip("/")]
    flat = name.lstrip("/").replace("/", "_")
    found = found or [each for each in candidates if each.lstrip("/") == flat]
    return found[0] if len(found) == 1 else None


def static_topics(bag: Bag, sensor: Sensor) -> list[str]:
    """Returns the topics with a sensor's static transforms. A lidar's may be in its namespace."""
    if sensor.type == "scan" and sensor.static_topic:
        return [name for name in topics_of(bag, [MESSAGES["tf"]]) if name.endswith("tf_static")]
    return [*filter(None, [sensor.static_topic and named(sensor.static_topic, bag.topics)])]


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
    remedy = "Record the commands and the poses together."
    if bag.notes:
        remedy += f" Note: {'; '.join(bag.notes[:5])}."
    if set(types) & {*POSE_MESSAGES.values()} and (tf := topics_of(bag, [MESSAGES["tf"]])):
        remedy += f" Or try --pose-topic {min(tf)}."
    return InputError(
        f"{bag.path}: has no {_short(types)} messages, only {', '.join(list(bag.topics)[:20])}. "
        f"{remedy}"
    )


def _short(types: Collection[str]) -> str:
    return " or ".join(kind.rpartition("/")[2] for kind in types)


def frame_tree(bag: Bag, topic: str) -> Tree:
    tree, static = Tree(bag.start), named(f"{topic}_static", bag.topics)
    for name in filter(None, (static, topic)):
        for _, message in bag.messages([name]):
            tree.add(message, static=name == static)
    return tree


def asked_pose(bag: Bag, asked: str, sensor: Sensor) -> Sensor:
    """Returns the sensor on what --pose-topic names: a topic, or /tf:FIXED:ROBOT."""
    name, *frames = asked.split(":")
    topic = named(name, topics_of(bag, [MESSAGES["tf"]]))
    if not (topic or frames):
        return on_topic(bag, sensor, asked_topic(bag, POSE_MESSAGES.values(), name, "--pose-topic"))
    topic = topic or asked_topic(bag, [MESSAGES["tf"]], name, "--pose-topic")
    chosen = tuple(frame.lstrip("/") for frame in frames) or sensor.frames
    if len(chosen) == 2:
        return replace(on_topic(bag, sensor, topic), frames=chosen)
    tree = frame_tree(bag, topic)
    moving = {child: link.parent for child, link in tree.links.items() if link.stamps}
    base = min(moving, key=lambda frame: "base" not in frame, default="base_link")
    fixed = tree.lineage(base)[-1] if moving else "map"
    links = ", ".join(f"{parent} to {child}" for child, parent in list(moving.items())[:20])
    raise InputError(
        f"{bag.path}: {topic} holds many frames. Name the fixed one and the robot's, as in "
        f"--pose-topic {topic}:{fixed}:{base}. Its moving transforms are: {links or 'none'}."
    )


def on_topic(bag: Bag, sensor: Sensor, topic: str) -> Sensor:
    moved = replace(sensor, topic=topic)
    return moved.of_type(KINDS[bag.topics[topic].type]) if sensor.places else moved


def _command_topic(bag: Bag, problem: Problem, asked: str | None) -> str:
    """Returns the topic asked for, or else the problem's own, or else the only one of its kind."""
    robot = problem.robot
    types = twist.MESSAGE_TYPES if robot.twist else (_VECTOR,)
    if not robot.twist and not topics_of(bag, types) and topics_of(bag, twist.MESSAGE_TYPES):
        twist.TwistMap(problem)  # raises, and says what the file lacks
    if asked:
        return asked_topic(bag, types, asked, "--command-topic")
    candidates, usual = topics_of(bag, types), robot.command_topic if robot.twist else _VECTOR_TOPIC
    own = named(resolved(usual, problem.robot.namespace or ROOT), candidates)
    if topic := own or named(usual, candidates) or only(bag, candidates, "--command-topic"):
        return topic
    raise lacking(bag, types)


def robot_topics(bag: Bag, types: Collection[str], command: str) -> list[str]:
    """Lists topics as `topics_of` does, without those of other robots.

    Those are commanded as this one is: for /robot1/cmd_vel, it lists none in /robot2 if the bag has
    /robot2/cmd_vel.
    """
    own, others = resolved(command, ROOT).split("/"), []
    for topic in topics_of(bag, twist.MESSAGE_TYPES):
        if len(parts := resolved(topic, ROOT).split("/")) == len(own):
            differing = [k for k in range(len(own)) if parts[k] != own[k]]
            if len(differing) == 1 and differing[0] < len(own) - 1:
                others.append("/".join(parts[: differing[0] + 1]))
    found = topics_of(bag, types)
    theirs = {t for t in found if any(lies_in(resolved(t, ROOT), other) for other in others)}
    # Without a sensor beside the command, those are no robots but a mux's inputs or the like.
    home = "/".join(own[:2])
    sensed = any(lies_in(resolved(t, ROOT), home) for t in topics_of(bag, POSE_MESSAGES.values()))
    return [topic for topic in found if not (sensed and topic in theirs)]


def _in_namespace(problem: Problem, command: str, topic: str) -> str:
    """Resolves a file's topic in the namespace in which the bag has the file's commands."""
    full, stated = resolved(command, ROOT), problem.robot.command_topic
    if stated and full.endswith(f"/{stated}"):
        return resolved(topic, full.removesuffix(stated))
    return resolved(topic, problem.robot.namespace or ROOT)


def wiring(bag: Bag, problem: Problem, selection: Selection) -> tuple[str, dict[str, Sensor]]:
    """Returns the bag's command topic, and those of the problem's sensors that it has.

    The sensors get the bag's topics and types.

    Only the odometry, or else any one sensor, has to be there.
    """
    robot = problem.robot
    if not robot.sensors:
        raise InputError(
            f"{problem.source}: does not say which outputs a pose gives, so it cannot judge a bag. "
            "Add `robot.sensors`, or replay a CSV file."
        )
    asked = _asked(problem, selection)
    command = _command_topic(bag, problem, selection.command_topic)
    wanted = {name: s for name, s in robot.sensors.items() if asked.get(name) != LEFT_OUT}
    if not wanted:
        raise InputError(f"{bag.path}: every sensor is left out. Name a topic for one.")
    types = {name: _types(bag, problem, sensor) for name, sensor in wanted.items()}
    found: dict[str, Sensor] = {}
    for name, sensor in wanted.items():
        if name in asked and sensor.places:
            found[name] = asked_pose(bag, asked[name], sensor)
        elif name in asked:
            given = asked_topic(bag, types[name], asked[name], _flag(sensor))
            found[name] = on_topic(bag, sensor, given)
        else:
            own = named(_in_namespace(problem, command, sensor.topic), topics_of(bag, types[name]))
            if own := own or named(sensor.topic, topics_of(bag, types[name])):
                found[name] = on_topic(bag, sensor, own)
    for name, sensor in sorted(wanted.items(), key=lambda item: not is_wheel_odometry(*item)):
        if name in found or sensor.type == "fields" or sensor.is_check:
            continue
        taken = {each.topic for each in found.values() if each.type != "tf" and each.gives_pose}
        free = [
            t for t in robot_topics(bag, types[name], command) if t not in taken and is_measured(t)
        ]
        if sensor.gives_pose:
            topic = only(bag, free, _flag(sensor))
        else:
            topic = free[0] if len(free) == 1 else None
        if topic:
            found[name] = on_topic(bag, sensor, topic)
        elif is_wheel_odometry(name, sensor):
            raise lacking(bag, types[name])
    for wheels in [each for each in found.values() if each.type == "wheels"][:1]:
        checks = (name for name, sensor in wanted.items() if sensor.is_check and name not in found)
        found |= {name: replace(wanted[name], topic=wheels.topic) for name in checks}
    if not found:
        name, sensor = next(iter(wanted.items()))
        if sensor.type != "fields":
            raise lacking(bag, types[name])
        raise InputError(
            f"{bag.path}: has no {sensor.message or 'messages'} on {shown(sensor.topic)}, for "
            f"sensor {name}. {suggestion(sensor.topic, bag.topics)}"
        )
    poses = [
        (sensor.topic, sensor.frames)
        for sensor in found.values()
        if sensor.gives_pose and not sensor.is_check
    ]
    if len(set(poses)) < len(poses):
        raise InputError(
            f"{bag.path}: one topic would serve two sensors. Give each a --pose-topic."
        )
    return command, {name: found[name] for name in wanted if name in found}


def _flag(sensor: Sensor) -> str:
    return f"--{sensor.type if sensor.dead_reckoned else 'pose'}-topic"


def is_measured(topic: str) -> bool:
    """Says whether a topic is a measurement, and no goal or static transform of the same type."""
    return topic.rpartition("/")[2] not in ("goal", "goal_pose", "initialpose", "tf_static")


def _types(bag: Bag, problem: Problem, sensor: Sensor) -> Collection[str]:
    # Among several poses, only its type tells one's topic from another's.
    alone = sum(each.places for each in problem.robot.sensors.values()) == 1
    if alone and sensor.type in POSE_MESSAGES:
        return POSE_MESSAGES.values()
    if sensor.type != "fields":
        return [sensor.message_type]
    return [sensor.message, UNTYPED] if sensor.message else {t.type for t in bag.topics.values()}


def _asked(problem: Problem, selection: Selection) -> dict[str, str]:
    """Returns the topics that flags give, by sensor."""
    sensors = problem.robot.sensors
    poses = [name for name, sensor in sensors.items() if sensor.places]
    if selection.pose_topics and len(selection.pose_topics) != len(poses):
        raise InputError(
            f"--pose-topic: give one for each pose sensor of {problem.source}, in order: "
            f"{', '.join(poses) or 'it has none'}."
        )
    asked = dict(zip(poses, selection.pose_topics, strict=False))
    by_type = {"imu": selection.imu_topic, "wheels": selection.wheels_topic}
    for kind, topic in (by_type | {"scan": selection.scan_topic}).items():
        own = [name for name, sensor in sensors.items() if sensor.type == kind]
        count = sum(not sensors[name].is_check for name in own)
        if topic and count != 1 and topic != LEFT_OUT:
            raise InputError(
                f"--{kind}-topic: {problem.source} has {count} sensors of type {kind}, not one. "
                "Leave the flag out, and name the topics in the file."
            )
        asked |= dict.fromkeys(own, topic) if topic else {}
    return asked
