"""Checks the arguments of a baseline or an inspection that is stepped from Python."""

import math
import os
from collections.abc import Collection
from typing import Any, TypeVar

import numpy as np

from afd_ros.calibration.baseline import BaselineSettings
from afd_ros.calibration.wheel_geometry import has_known_wheels
from afd_ros.problem.errors import InputError, shown, suggestion
from afd_ros.protocol.step_readings import LEG_SENSORS, number
from afd_ros.recordings.stream import LEFT_OUT

Settings = TypeVar("Settings", bound=BaselineSettings)
_TOPICS = {"odometry": "odom", "mocap": "mocap", "imu": "imu", "scan": "scan"}
_SENSORS = (*_TOPICS, "wheels", *LEG_SENSORS)
_NEEDED = ("radius", "seconds")


def settings_from(
    made: type[Settings], like: Any, sensors: Any, space: Any, scan_mount: Any, **sizes: Any
) -> Settings:
    if not isinstance(like, str | os.PathLike):
        raise InputError(f"`like` must be a kind's name or file, got {shown(like)}.")
    names = _checked_sensors(sensors, made.PURPOSE)
    given: dict[str, Any] = {
        **{n: _size(n, size) for n, size in sizes.items() if size is not None or n in _NEEDED},
        **{f"{s}_topic": topic if s in names else LEFT_OUT for s, topic in _TOPICS.items()},
    }
    if "scan" in names:
        mount = (0, 0, 0) if scan_mount is None else scan_mount
        given["scan_mount"] = numbers("scan_mount", mount, "x and y in metres, and a yaw", 3)
    elif space is None or scan_mount is not None:
        wanted = "`space=None`" if space is None else "`scan_mount`"
        raise InputError(f"{wanted} needs a lidar. Put scan among the `sensors`.")
    form = "a length and a width in metres"
    length, width = (None, None) if space is None else numbers("space", space, form, 2)
    settings = made(os.fspath(like), length, width, **given)
    if "wheels" in names and not has_known_wheels(settings.kind):
        raise InputError(f"the kind {settings.kind.name} has no sensor `wheels`. Leave it out.")
    if given_legs := [name for name in LEG_SENSORS if name in names]:
        if not settings.kind.has_joints:
            raise InputError(
                f"the kind {settings.kind.name} has no sensor `{given_legs[0]}`, which is a Go2's. "
                "Leave it out. A gyro's rate of turn is `imu`."
            )
        if len(given_legs) < len(LEG_SENSORS):
            raise InputError("joints, gyro and accelerometer go together. Give all, or none.")
    return settings


def numbers(name: str, given: Any, form: str, count: int) -> tuple[float, ...]:
    listed = isinstance(given, tuple | list | np.ndarray)
    if not listed or np.shape(np.array(given, object)) != (count,):
        raise InputError(f"`{name}` must be {form}, got {shown(given)}.")
    return tuple(_size(name, each) for each in given)


def _checked_sensors(sensors: Any, purpose: str) -> list[str]:
    if isinstance(sensors, str) or not isinstance(sensors, Collection):
        raise InputError(f'`sensors` must list names, as ("odometry",), got {shown(sensors)}.')
    for name in sensors:
        if name not in _SENSORS:
            raise InputError(f"unknown sensor {shown(name)}. {suggestion(str(name), _SENSORS)}")
    if not {"odometry", "mocap"} & set(sensors):
        raise InputError(f"{purpose} needs a pose. Put odometry or mocap among its `sensors`.")
    return list(sensors)


def _size(name: str, value: Any) -> float:
    if not math.isfinite(size := number(value)):
        raise InputError(f"`{name}` must be a finite number, got {shown(value)}.")
    return size
