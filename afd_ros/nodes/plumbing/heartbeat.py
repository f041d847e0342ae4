"""Defines the heartbeats' topics and messages."""

from afd_ros import msg
from afd_ros.hardware.stamps import from_stamp
from afd_ros.nodes.plumbing.problem_node import to_stamp
from afd_ros.problem.free_space import space_from_json, space_to_json
from afd_ros.problem.geometry import Pose
from afd_ros.protocol.messages import Status

_AS_THEY_ARE = ("instance", "problem", "emergency_stop", "test", "reason", "detail", "plans")


def status_topic(role: str) -> str:
    return f"afd/status/{role}"


def status_message(status: Status) -> msg.Status:
    return msg.Status(
        ready=not status.not_ready,
        not_ready=status.not_ready,
        state=str(status.state),
        origin=list(status.origin),
        end=to_stamp(status.end),
        free_space=space_to_json(status.free_space),
        **{field: getattr(status, field) for field in _AS_THEY_ARE},
    )


def status_of(role: str, message: msg.Status) -> Status:
    return Status(
        role,
        not_ready=message.not_ready,
        state=message.state,
        origin=Pose(*message.origin.tolist()),
        end=from_stamp(message.end),
        free_space=space_from_json(message.free_space),
        **{field: getattr(message, field) for field in _AS_THEY_ARE},
    )
