"""A check-up's picture: how fast each sensor saw the robot go, against what it was told."""

from typing import Any

import numpy as np

from afd_ros.engines.checkup.increments import travelled
from afd_ros.hardware.twist import TwistMap
from afd_ros.problem.cascade import cascade_of
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import style

_AXES = {"forward": "forward (m/s)", "sideways": "to the left (m/s)", "turn": "turning (rad/s)"}
_SMOOTHING, _MOST_POINTS = 0.25, 1500  # seconds between points, at the least


def draw_speeds(figure: Any, run_record: RunRecord) -> None:
    problem, names = run_record.problem, list(run_record.problem.outputs)
    axes = [axis for axis in _AXES if axis in problem.robot.twist]
    panels = dict(
        zip(axes, figure.subplots(len(axes), sharex=True, squeeze=False).flat, strict=True)
    )
    for axis, panel in panels.items():
        times, commands = commands_of(run_record)
        told = [getattr(TwistMap(problem).to_speeds(each), axis) for each in commands]
        panel.step(times, told, where="post", color=style.TUBE, lw=3, label="commanded")
        panel.set_title(_AXES[axis], loc="left")
    sensor_of = {o: name for name, s in problem.robot.sensors.items() for o in s.outputs.values()}
    checks = [name for name, sensor in problem.robot.sensors.items() if sensor.is_check]
    for number, channel in enumerate(cascade_of(problem).channels):
        rows = np.array([[t, *(y[k] for k in channel.outputs)] for t, y in run_record.measurements])
        label = sensor_of.get(name := names[channel.outputs[0]], name)
        if not problem.angles[channel.outputs[-1]] or len(rows) < 2 or label in checks:
            continue
        rows = rows[np.isfinite(rows).all(1)]
        rows = rows[np.unique(rows[:, 0] // (_SMOOTHING / 2), return_index=True)[1]]
        every = 2 + len(rows) // _MOST_POINTS
        stamps, gone = (
            rows[::every, 0],
            travelled(problem, channel, rows[:, 1:]).distances[:, ::every],
        )
        speeds = np.diff(gone[::-1]) / np.diff(stamps)
        for axis, speed in zip(reversed(_AXES), speeds, strict=False):
            if axis in panels:
                middles = (stamps[1:] + stamps[:-1]) / 2
                panels[axis].plot(middles, speed, color=f"C{number}", lw=1.2, label=label)
    panels[axes[-1]].set_xlabel("time (s)")
    figure.legend(
        *panels[axes[-1]].get_legend_handles_labels(), frameon=False, loc="outside right upper"
    )


def commands_of(run_record: RunRecord) -> tuple[list[float], list[Any]]:
    """Returns what was sent, or else what is planned."""
    if run_record.commands or not run_record.plans:
        return [time for time, _ in run_record.commands], [row for _, row in run_record.commands]
    plan = run_record.plans[0][1]
    return [0.0, *plan.times], [*plan.inputs, run_record.problem.rest_input]
