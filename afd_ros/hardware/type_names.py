"""Converts between a ROS message's class and its name, such as nav_msgs/msg/Odometry."""

import importlib
from typing import Any


def type_name(message_class: Any) -> str:
    return f"{message_class.__module__.partition('.')[0]}/msg/{message_class.__name__}"


def class_named(name: str) -> Any:
    package, _, kind = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), kind)
