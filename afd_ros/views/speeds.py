"""A check-up's picture: how fast each sensor saw the robot go, against what it was told."""

from typing import Any

import numpy as np

from afd_ros.problem.account import Account
from afd_ros.problem.chain import chain_of
from afd_ros.travel.gauging import travelled
from afd_ros.views import style

_AXES = {"forward": "forward (m/s)", "sideways": "to the left (m/s)", "turn": "turning (rad/s)"}
_SMOOTHING, _MOST_POINTS = 0.25, 1500  # seconds between points, at the least


def draw_speeds(figure: Any, account: Account) -> None:
    problem, names = account.problem, list(account.problem.outputs)
    axes = [axis for axis in _AXES if axis in problem.robot.twist]
    panels = dict(
        zip(axes, figure.subplots(len(axes), sharex=True, squeeze=False).flat, strict=True)
    )
    for axis, panel in panels.items():
        k = list(problem.inputs).index(problem.robot.twist[axis].input)
        times, told = _told(account, k)
        panel.step(times, told, where="post", color=style.TUBE, lw=3, label="commanded")
        panel.set_title(_AXES[axis], loc="left")
    sensor_of = {o: name for name, s in problem.robot.sensors.items() for o in s.outputs.values()}
    for number, gauge in enumerate(chain_of(problem).gauges):
        rows = np.array([[t, *(y[k] for k in gauge.outputs)] for t, y in account.measurements])
        if not problem.wraps[gauge.outputs[-1]] or len(rows) < 2:
            continue
        rows = rows[np.isfinite(rows).all(1)]
        rows = rows[np.unique(rows[:, 0] // (_SMOOTHING / 2), return_index=True)[1]]
        every = 2 + len(rows) // _MOST_POINTS
        stamps, gone = (
            rows[::every, 0],
            travelled(problem, gauge, rows[:, 1:]).distances[:, ::every],
        )
        label = sensor_of.get(name := names[gauge.outputs[0]], name)
        speeds = np.diff(gone[::-1]) / np.diff(stamps)
        for axis, speed in zip(reversed(_AXES), speeds, strict=False):
            if axis in panels:
                middles = (stamps[1:] + stamps[:-1]) / 2
                panels[axis].plot(middles, speed, color=f"C{number}", lw=1.2, label=label)
    panels[axes[-1]].set_xlabel("time (s)")
    figure.legend(
        *panels[axes[-1]].get_legend_handles_labels(), frameon=False, loc="outside right upper"
    )


def _told(account: Account, k: int) -> tuple[list[float], list[float]]:
    """What was sent, or else what is planned."""
    if account.commands or not account.plans:
        return [time for time, _ in account.commands], [row[k] for _, row in account.commands]
    plan = account.plans[0][1]
    return [0.0, *plan.times], [*plan.inputs[:, k], account.problem.rest_input[k]]
