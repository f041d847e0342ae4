"""Resolves topics in the namespace of the robot that they belong to."""

ROOT = "/"
MARKER_TOPIC = "afd/namespace"  # in a baseline's bag, it shows where the nodes ran


def resolved(topic: str, namespace: str) -> str:
    return topic if topic.startswith("/") else f"{namespace.rstrip('/')}/{topic}"


def lies_in(topic: str, namespace: str) -> bool:
    return resolved(topic, namespace).startswith(resolved("", namespace))


def relative(topic: str, namespace: str) -> str:
    """Takes the namespace off a topic that lies in it, and leaves any other as it is."""
    return topic.removeprefix(resolved("", namespace))


def namespace_note(namespace: str) -> str:
    """Tells the owner of a calibrated file in which namespace to test."""
    how = "without --namespace" if namespace == ROOT else f"with --namespace {namespace[1:]}"
    return (
        f"recorded in namespace {namespace}, so test this robot {how}. Topics without a leading "
        "slash follow the namespace of the test"
    )
