"""Converts between the package's records and ROS messages."""

from array import array
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from datetime import datetime
from typing import Any

from geometry_msgs.msg import TransformStamped, Twist, TwistStamped
from rclpy.serialization import serialize_message

from afd_ros import msg
from afd_ros.hardware.low_state import ACCELEROMETER, ANGLES, GYRO, TIME, TORQUES, LegSamples
from afd_ros.hardware.plan_player import Abort
from afd_ros.hardware.poses import RawPose
from afd_ros.hardware.stamps import from_stamp
from afd_ros.hardware.twist import ACKERMANN, MESSAGE_TYPES, Speeds, TwistMap, not_a_car
from afd_ros.hardware.type_names import class_named
from afd_ros.nodes.plumbing.problem_node import to_stamp
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.run_record import RunRecord
from afd_ros.problem.verdict import Rejection, Sizes, Verdict
from afd_ros.problem.wiring import MESSAGES, Direction, Sensor
from afd_ros.views.answer import answer_of


def message_class(name: str) -> Any:
    try:
        return class_named(name)
    except (ImportError, AttributeError, ValueError):
        raise InputError(
            f"the message type {name} is not installed. Install {name.partition('/')[0]} and "
            "source its workspace, or use a topic of another type."
        ) from None


class _SensorClasses(dict[str, Any]):
    """Maps a sensor's type to its message class.

    Each is imported on first use, since tf2_msgs is not everywhere.
    """

    def __missing__(self, kind: str) -> Any:
        return message_class(MESSAGES[kind])


POSE_CLASSES = _SensorClasses()
COMMAND_TYPES = dict(zip(("twist", "twist_stamped", "ackermann"), MESSAGE_TYPES, strict=True))
_GRAVITY = 9.81
MONITOR = "monitor"  # the `test` of a monitor's verdicts, whose `detail` is no reason
DIAGNOSES = (msg.Verdict.ISOLATED, msg.Verdict.AMBIGUOUS, msg.Verdict.UNEXPLAINED)


def static_class(sensor: Sensor) -> Any:
    """Returns the class of a sensor's static transforms, if it needs them and tf2 is installed."""
    try:
        return POSE_CLASSES["tf"] if sensor.static_topic else None
    except InputError:  # a lidar's reader then asks for its mount
        return None


def stamped(message: Any, nanoseconds: int, frame: str = "") -> Any:
    message.header.stamp, message.header.frame_id = to_stamp(nanoseconds), frame
    return message


def verdict_message(
    verdict: Verdict, test: str, status: str, detail: str, problem: Problem
) -> msg.Verdict:
    """Builds a verdict's message. A diagnosis's sizes should have been worked out by now."""
    sizes = verdict.sizes if (diagnosis := status in DIAGNOSES) else {}
    rejections = [msg.Rejection(**asdict(rejection)) for rejection in verdict.rejections]
    reason = detail if test != MONITOR else ""
    return msg.Verdict(
        summary=answer_of(verdict, problem, reason).paragraph() if diagnosis else "",
        test=test,
        status=status,
        detail=detail,
        consistent=verdict.consistent,
        rejections=rejections,
        sizes=_size_messages(sizes),
        not_ruled_out=_size_messages(verdict.not_ruled_out),
        nearest=_size_messages(verdict.nearest),
        unseen=verdict.unseen,
        observed=verdict.observed,
        temperatures=verdict.temperatures,
        load=verdict.load or (),
        estimates=[
            msg.Estimate(family=name, size=size, explained=verdict.explained[name])
            for name, size in verdict.estimates.items()
        ],
    )


def _size_messages(sizes: Sizes) -> list[msg.Size]:
    return [
        msg.Size(mode=mode, parameter=name, lower=lower, upper=upper)
        for mode, own in sizes.items()
        for name, (lower, upper) in own.items()
    ]


def _sizes_of(messages: list[msg.Size]) -> Sizes:
    sizes = Sizes()
    for size in messages:
        sizes.setdefault(size.mode, {})[size.parameter] = size.lower, size.upper
    return sizes


def abort_message(abort: Abort, test: str) -> msg.Verdict:
    """Builds an abort's message. It names no mode, so that nobody can take it for a diagnosis."""
    return msg.Verdict(
        test=test, status=msg.Verdict.ABORTED, reason=abort.reason, detail=abort.detail
    )


def verdict_of(message: msg.Verdict) -> Verdict:
    rejections = (
        Rejection(r.mode, r.time, r.output, r.measured, r.lower, r.upper, r.span)
        for r in message.rejections
    )
    sizes: Sizes = {mode: {} for mode in message.consistent if mode != NOMINAL}
    sizes |= _sizes_of(message.sizes)
    return Verdict(
        tuple(message.consistent),
        tuple(rejections),
        lambda: sizes,
        _sizes_of(message.not_ruled_out),
        _sizes_of(message.nearest),
        tuple(message.unseen),
        tuple(getattr(message, "observed", ())),  # an older bag's has none
        tuple(getattr(message, "temperatures", ())),
        (min(load), max(load)) if len(load := getattr(message, "load", [])) else None,
        {each.family: each.size for each in getattr(message, "estimates", ())},
        {each.family: each.explained for each in getattr(message, "estimates", ())},
    )


def concluded(run_record: RunRecord, message: msg.Verdict) -> RunRecord:
    """Enters a test's last message in its record, and returns that."""
    run_record.test, run_record.robot, run_record.time = message.test, message.robot, datetime.now()
    run_record.verdict = verdict_of(message) if message.status in DIAGNOSES else None
    if run_record.verdict:
        run_record.reason = message.detail
    elif message.status != msg.Verdict.DRY_RUN:
        run_record.aborted = str(Abort(message.reason or message.status, message.detail))
    return run_record


def legs_message(samples: LegSamples, nanoseconds: int) -> msg.Legs:
    """Builds the message of samples whose times count from `nanoseconds`."""
    rows, temperatures, lost, battery = samples
    joints, times = slice(ANGLES.start, TORQUES.stop), slice(TIME, TIME + 1)
    parts = {"times": times, "joints": joints, "gyro": GYRO, "accelerometer": ACCELEROMETER}
    arrays = {
        name: array("f", rows[:, part].astype("f4").tobytes()) for name, part in parts.items()
    }
    message = msg.Legs(**arrays, temperatures=temperatures, lost=lost, battery=battery)
    return stamped(message, nanoseconds)


def twist_message(kind: Any, speeds: Speeds, nanoseconds: int, frame: str) -> Any:
    twist = Twist()
    twist.linear.x, twist.linear.y, twist.angular.z = speeds
    return twist if kind is Twist else stamped(TwistStamped(twist=twist), nanoseconds, frame)


def command_class(name: str, steered: bool) -> Any:
    """Returns the class of one of `MESSAGE_TYPES`. ackermann_msgs is imported only for its own."""
    if name == ACKERMANN and not steered:
        raise InputError(not_a_car("the base's commands are"))
    return message_class(name)


def command_message(
    kind: Any, speeds: TwistMap, values: Sequence[float], nanoseconds: int, frame: str
) -> Any:
    if kind in (Twist, TwistStamped):
        return twist_message(kind, speeds.to_speeds(values), nanoseconds, frame)
    message = kind()
    message.drive.speed, _, message.drive.steering_angle = speeds.by_axis(values)
    return stamped(message, nanoseconds, frame)


def applied_as_twist(sample: msg.Sample, speeds: TwistMap) -> tuple[int, bytes]:
    """Returns a command's stamp and its serialized Twist, for a bag."""
    twist = twist_message(Twist, speeds.to_speeds(sample.values), 0, "")
    return from_stamp(sample.header.stamp), serialize_message(twist)


def imu_message(rate: float, up: Direction, nanoseconds: int, frame: str) -> Any:
    """Returns what an IMU reads on a level robot that turns at `rate`."""
    message = stamped(POSE_CLASSES["imu"](), nanoseconds, frame)
    message.orientation_covariance[0] = -1.0
    for vector, size in (message.angular_velocity, rate), (message.linear_acceleration, _GRAVITY):
        vector.x, vector.y, vector.z = (size * part for part in up)
    return message


def joints_message(names: Iterable[str], angles: list[float], nanoseconds: int) -> Any:
    return stamped(POSE_CLASSES["wheels"](name=list(names), position=angles), nanoseconds)


def tf_message(raw: RawPose, nanoseconds: int, parent: str, child: str) -> Any:
    link = stamped(TransformStamped(child_frame_id=child), nanoseconds, parent)
    p, q = link.transform.translation, link.transform.rotation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = map(float, raw)
    return POSE_CLASSES["tf"](transforms=[link])


def pose_message(kind: str, raw: RawPose, nanoseconds: int, frame: str) -> Any:
    message = stamped(POSE_CLASSES[kind](), nanoseconds, frame)
    pose = getattr(message.pose, "pose", message.pose)
    p, q = pose.position, pose.orientation
    p.x, p.y, p.z, q.x, q.y, q.z, q.w = map(float, raw)
    return message
