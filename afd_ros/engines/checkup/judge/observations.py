"""Describes what a robot did that health does not explain. It informs, and rules nothing out."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.contractor import Contractor, Misfits
from afd_ros.engines.checkup.parameter_cells import ParameterCells
from afd_ros.problem.model import NOMINAL, Problem, table

_SECONDS = 0.5  # over which distances are compared
_NOTABLE = 0.03  # of a distance
_VEERING, _CREEPING = 0.08, 0.04  # rad/m and rad/s that are notable
_LEAST = 0.15, 0.5  # m and rad that a healthy robot would have gone, for a share to mean much
_AMPLY = 2.0  # times the driving that showed the fault
_MOMENT = 1.0  # seconds
_MOTIONS = "drove", "moved sideways", "turned"


class Observations:
    """Follows a log's windows, for when health fitted and how the robot differed from it.

    A fault *came* or *went* only if health fitted through ample driving of the same kind as that
    which showed the fault. Otherwise it may have been there all along.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, healthy = problem, problem.modes[NOMINAL]
        self._health = ParameterCells.of(problem, [(healthy, table(healthy.parameters.values()))])
        self._counted_until = -math.inf
        self._driven = np.zeros((2 * len(problem.inputs), 2))  # since the last misfit
        self._came: float | None = None
        self._last: tuple[float, np.ndarray] | None = None  # a misfit's end, and its driving
        self._differences: list[str] = []

    def add(self, contractor: Contractor) -> None:
        """Takes the next window. It may overlap the last."""
        misfits, end = contractor.misfits(self._health), float(contractor.signal_bounds.edges[-1])
        if len(misfits.since):
            if self._last is None:
                since, until = _briefest(misfits, misfits.until <= misfits.until.min() + _SECONDS)
                before = self._driven_until(contractor, since)
                self._came = since if _repeats(before, _showing(contractor, since, until)) else None
                self._differences = list(_differences(contractor, self._health))
            since, until = _briefest(misfits, misfits.since >= misfits.since.max() - _SECONDS)
            if self._last is None or until > self._last[0]:
                self._last = until, _showing(contractor, since, until)
                self._driven, self._counted_until = 0 * self._driven, until
        self._driven, self._counted_until = self._driven_until(contractor, end), end

    def _driven_until(self, contractor: Contractor, time: float) -> Float[np.ndarray, "ways 2"]:
        more = _driving(contractor, self._counted_until, time)
        return np.column_stack(
            [self._driven[:, 0] + more[:, 0], np.maximum(self._driven[:, 1], more[:, 1])]
        )

    def sentences(self) -> tuple[str, ...]:
        if self._last is None:
            return ()
        (until, driving), came = self._last, self._came
        if _repeats(self._driven, driving):
            span = f"until {until:.1f} s" if came is None else f"from {came:.1f} to {until:.1f} s"
            return (
                f"The fault came and went: it showed {span}, and not in like driving afterwards. "
                "Look for a loose lead or hub, or for something that held or pushed the robot.",
            )
        onset = [] if came is None else [f"It drove as a healthy robot does until {came:.1f} s."]
        uneven = "It moved unevenly, though on the whole as far as a healthy robot would."
        compared = bool(self._problem.robot.pose_sensors)
        return (*onset, *(self._differences or [uneven] * compared))


def _briefest(misfits: Misfits, among: np.ndarray) -> tuple[float, float]:
    k = int(np.where(among, misfits.until - misfits.since, np.inf).argmin())
    return float(misfits.since[k]), float(misfits.until[k])


def _driving(contractor: Contractor, since: float, until: float) -> Float[np.ndarray, "ways 2"]:
    """Returns how far and how fast the robot was told to go, by each input in each direction."""
    problem, signals = contractor.problem, contractor.signal_bounds
    told = signals.bounds[:, : len(problem.inputs)].mean(0) - problem.rest_input[:, None]
    seconds = np.diff(signals.edges.clip(since, max(since, until)))
    speeds = np.maximum(np.vstack([told, -told]), 0) * (seconds > 0)
    return np.column_stack([speeds @ seconds, speeds.max(1)])


def _showing(contractor: Contractor, since: float, until: float) -> Float[np.ndarray, "ways 2"]:
    """Returns the driving that showed a fault, which counts for no less than a moment's worth."""
    far, fast = _driving(contractor, since, until).T
    return np.column_stack([np.maximum(far, _MOMENT * fast), fast])


def _repeats(later: Float[np.ndarray, "ways 2"], first: Float[np.ndarray, "ways 2"]) -> bool:
    return bool(later.any() and (later >= first * [_AMPLY, 1 - _NOTABLE]).all())


def _differences(contractor: Contractor, health: ParameterCells) -> Iterator[str]:
    """Compares, for each sensor, the distances that it saw with those of a healthy robot."""
    problem, names = contractor.problem, list(contractor.problem.outputs)
    compared = contractor.distances(health)
    for sensor, wiring in problem.robot.pose_sensors.items():
        slots = {part: names.index(output) for part, output in wiring.outputs.items()}
        found = []
        for axis, part in enumerate(("x", "y", "yaw")):
            if slots.get(part) not in compared:
                continue
            times, measured, expected = compared[slots[part]]
            ends = np.arange(times[0], times[-1], _SECONDS)
            own, gone = (np.diff(np.interp(ends, times, each)) for each in (expected, measured))
            ahead = next((compared[k] for k in compared if _is_forward(problem, k)), None)
            forward = np.diff(np.interp(ends, ahead[0], ahead[2])) if ahead is not None else 0 * own
            found += _motion(axis, gone, own, forward)
        if found:
            yield f"By the {sensor}, it {', and '.join(found)}."


def _is_forward(problem: Problem, output: int) -> bool:
    name = list(problem.outputs)[output]
    return any(sensor.outputs.get("x") == name for sensor in problem.robot.pose_sensors.values())


def _motion(axis: int, gone: np.ndarray, expected: np.ndarray, forward: np.ndarray) -> list[str]:
    turning = axis == len(_MOTIONS) - 1
    enough = abs(expected).sum() > _LEAST[turning], turning and abs(forward).sum() > _LEAST[0]
    terms = [expected * enough[0], forward * enough[1], np.full(len(gone), _SECONDS * turning)]
    more, veer, creep = np.linalg.lstsq(np.transpose(terms), gone - expected, rcond=None)[
        0
    ].tolist()
    found = []
    if abs(more) > _NOTABLE:
        way = ", the wrong way" * (more < -1)
        found.append(f"{_MOTIONS[axis]} {abs(1 + more):.0%} as far as it should{way}")
    if abs(veer) > _VEERING:
        found.append(f"veered {abs(veer):.2g} rad a metre to the {'left' if veer > 0 else 'right'}")
    if abs(creep) > _CREEPING:
        found.append(f"kept turning {'left' if creep > 0 else 'right'} at {abs(creep):.2g} rad/s")
    return found
