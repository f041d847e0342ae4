"""Reads numbers that are no pose: a message's fields by their paths, and joints' speeds by name."""

import math
import numbers
from typing import Any

import numpy as np

from afd_ros.problem.errors import shown, suggestion
from afd_ros.problem.wiring import Sensor, field_path


class FieldError(ValueError):
    """A path does not lead to a number. The caller knows the topic."""


def values_of(message: Any, sensor: Sensor) -> list[float]:
    """Returns a value for each of the sensor's outputs, or NaN where the message lacks one."""
    if sensor.type == "fields":
        return [_number(message, path) for path in sensor.outputs]
    speeds = dict(zip(message.name, message.velocity, strict=False))
    return [float(speeds.get(joint, math.nan)) for joint in sensor.outputs]


def _number(message: Any, path: str) -> float:
    value = message
    for step in field_path(path):
        try:
            value = value[step] if isinstance(step, int) else getattr(value, step)
        except IndexError:
            return math.nan  # an array may be shorter in one message than in the next
        except (TypeError, KeyError):
            raise FieldError(f"{shown(path)} indexes what is no array. Correct it.") from None
        except AttributeError:
            advice = suggestion(str(step), _names(value))
            raise FieldError(
                f"there is no field {shown(step)} in {shown(path)}. {advice}"
            ) from None
    if not isinstance(value, numbers.Real | np.bool_):
        raise FieldError(f"{shown(path)} is not a number. Name one of its fields or entries.")
    return float(value)


def _names(value: Any) -> list[str]:
    if hasattr(value, "get_fields_and_field_types"):
        return list(value.get_fields_and_field_types())
    return [name for name in getattr(value, "__dict__", ()) if name[0].islower()]


def fill(message: Any, sensor: Sensor, values: list[float]) -> Any:
    """Writes values into an empty rclpy message, as the reverse of `values_of`."""
    values = [float(value) for value in values]  # a message takes no other kind of number
    if sensor.type == "joint_state":
        message.name, message.velocity = list(sensor.outputs), values
        return message
    for path, value in zip(sensor.outputs, values, strict=True):
        *steps, last = field_path(path)
        holder = message
        for step in steps:
            holder = holder[step] if isinstance(step, int) else getattr(holder, step)
        if isinstance(last, str):
            if not isinstance(getattr(holder, last), float):  # rclpy would abort on sending it
                raise FieldError(f"{shown(path)} is not a float.")
            setattr(holder, last, value)
            continue
        while len(holder) <= last:
            holder.append(0.0)
        holder[last] = value
    return message
