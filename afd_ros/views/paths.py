"""Draws a check-up's path as it was commanded and as each sensor saw it, in its room."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Complex, Float

from afd_ros.hardware.twist import TwistMap
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style
from afd_ros.views.room import draw_room
from afd_ros.views.speeds import commands_of

Path = Complex[np.ndarray, " points"]
_NAMES = {"imu": "odometry and gyro", "scan": "lidar", "mocap": "outside pose"}
_STEP, _MOST_POINTS = 0.05, 1500  # seconds
_DASHES = "-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1))  # so that a path hides no other


def commanded_path(run_record: RunRecord) -> Path:
    times, commands = commands_of(run_record)
    if len(times) < 2 or not run_record.problem.robot.twist:
        return np.zeros(0, complex)
    twist = TwistMap(run_record.problem)
    grid, step = np.linspace(times[0], times[-1], 2 + int(np.ptp(times) / _STEP), retstep=True)
    speeds = np.array([twist.to_speeds(each) for each in commands])
    forward, sideways, turn = step * speeds[np.searchsorted(times, grid, "right") - 1].T
    return np.append(
        0, (forward + 1j * sideways) * np.exp(1j * (turn.cumsum() - turn / 2))
    ).cumsum()


def sensed_paths(run_record: RunRecord) -> Iterator[tuple[str, Path]]:
    """Yields each sensor's path. A gyro's takes its distances from the first sensor of poses."""
    problem, first = run_record.problem, None
    names = list(problem.outputs)
    table = np.array([[time, *values] for time, values in run_record.measurements])
    for name, sensor in problem.robot.pose_sensors.items() if len(table) else ():
        wanted = [sensor.outputs[axis] for axis in ("x", "y", "yaw") if axis in sensor.outputs]
        rows = table[:, [0, *(1 + names.index(output) for output in wanted)]]
        rows = rows[np.isfinite(rows).all(1)]
        if len(rows) < 2 or sensor.is_check:
            continue
        if {"x", "y"} <= sensor.outputs.keys():
            first = rows if first is None and "yaw" in sensor.outputs else first
            yield _NAMES.get(name, name), rows[:, 1] + 1j * rows[:, 2]
        elif sensor.type == "imu" and first is not None:
            yield _NAMES["imu"], _with_heading(first, rows)


def _with_heading(poses: Float[np.ndarray, "poses 4"], yaws: Float[np.ndarray, "yaws 2"]) -> Path:
    times, x, y, yaw = poses.T
    off = np.interp(times, yaws[:, 0], np.unwrap(yaws[:, 1])) - np.unwrap(yaw)
    chords = np.diff(x + 1j * y) * np.exp(0.5j * (off[1:] + off[:-1]))
    return np.append(x[0] + 1j * y[0], chords).cumsum()


def draw_paths(figure: Any, run_record: RunRecord) -> None:
    """Draws the room, and under it a close-up, since a veer is small beside a room."""
    room, close_up = figure.subplots(2, height_ratios=(2, 1))
    entries = draw_room(room, run_record, fill=False)
    look: dict[str, Any] = {"color": style.TUBE, "lw": 4}
    drawn = [("commanded", commanded_path(run_record), look)]
    for k, (label, path) in enumerate(sensed_paths(run_record)):
        look = {"color": style.SENSORS[k % len(style.SENSORS)], "ls": _DASHES[k % len(_DASHES)]}
        drawn.append((label, path, {**look, "lw": 1.5}))
    for label, path, look in (each for each in drawn if len(each[1])):
        shown = path[:: 1 + len(path) // _MOST_POINTS]
        room.plot(shown.real, shown.imag, **look)
        entries.append((close_up.plot(shown.real, shown.imag, **look)[0], label))
        close_up.plot(path[-1].real, path[-1].imag, "o", color=look["color"], ms=4)
    # Walls just beyond the robot's reach belong in the picture.
    room.margins(0.15)
    room.set(xlabel="", ylabel="left (m)")
    close_up.set(xlabel="ahead of the start (m)", ylabel="close up")
    close_up.set_aspect("equal", adjustable="datalim")
    if entries:
        where = {"loc": "outside lower center", "ncols": 2, "fontsize": 8}
        figure.legend(*zip(*entries, strict=True), frameon=False, **where)
