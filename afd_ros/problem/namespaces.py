"""Topics and the namespace of the robot that they belong to."""

import re

from afd_ros.problem.model import Problem

ROOT = "/"
MARKER_TOPIC = "afd/namespace"  # in a baseline's bag, it shows where the nodes ran
_RECORDED = re.compile(r"^#.*\brecorded in namespace (/[\w/]*)", re.MULTILINE)


def resolved(topic: str, namespace: str) -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def lies_in(topic: str, namespace: str) -> bool:
    return resolved(topic, namespace).startswith(resolved("", namespace))


def relative(topic: str, namespace: str) -> str:
    """Takes the namespace off a topic that lies in it, and leaves any other as it is."""
    return topic.removeprefix(resolved("", namespace))


def namespace_note(namespace: str) -> str:
    """Words the note at the head of a calibrated file, which `recorded_namespace` reads."""
    how = "without --namespace" if namespace == ROOT else f"with --namespace {namespace[1:]}"
    return (
        f"recorded in namespace {namespace}, so test this robot {how}. Topics without a leading "
        "slash follow the namespace of the test"
    )


def recorded_namespace(problem: Problem) -> str | None:
    """Reads which robot a file was calibrated on. It stands in a comment, so that every release
    can open the file, and is None if there is no such comment."""
    found = _RECORDED.search(problem.text)
    return found[1] if found else None
