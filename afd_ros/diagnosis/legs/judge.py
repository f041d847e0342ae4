"""Decides which faults of the legs fit a stretch of walking, and joins that to a verdict."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.diagnosis.legs.balance import FRICTION, OFFSET, STRENGTH, parameters_of, walking
from afd_ros.diagnosis.legs.estimation import COMPARED, MASS, Change, blocks_of, change_from
from afd_ros.hardware.low_state import TIME, LegSamples, Rows
from afd_ros.problem.catalogue import LEG_FAMILIES, amounts, joints_of
from afd_ros.problem.errors import InputError
from afd_ros.problem.legs import JOINTS, SHORTEST_WALK, LegCalibration
from afd_ros.problem.model import NOMINAL, Range
from afd_ros.problem.verdict import AND, Rejection, Sizes, Verdict

SIGMAS = 3.0  # of the calibrated scatter, margin included, that make a bound
_NOTABLE = 0.5  # kg
_SECOND_FAULT = 1.5  # bounds that it takes to blame one, since the first has changed the gait
# By the first word of a family: its parameters, and the share of its size that the balance may get
# wrong. That is exact in a strength, but takes an offset to be small, and friction to be steady.
_EFFECTS = {"weak": (STRENGTH, 0.1), "stiff": (FRICTION, 0.25), "offset": (OFFSET, 0.25)}
_NAMES = tuple(LEG_FAMILIES)
_NOT_JUDGED = "The joints were not judged, since"
NO_DATA = f"{_NOT_JUDGED} the robot gave no low-level data."
_NO_SECTION = f"{_NOT_JUDGED} the file has no `legs`. A new baseline adds that."
_TOO_LITTLE = (
    f"that takes {SHORTEST_WALK:g} s of walking, read at 50 Hz or more, with an accelerometer in "
    "m/s²."
)
_ALSO_PLANAR = "It also walked otherwise than at its baseline. Test it again after the repair."


def _direction(family: str) -> Float[np.ndarray, " compared"]:
    found = np.zeros(COMPARED)
    found[_EFFECTS[family.partition("_")[0]][0]] = np.isin(JOINTS, joints_of(family))
    return found


# Each family's direction of change, and last that of a load
_DIRECTIONS = np.column_stack([*map(_direction, _NAMES), np.eye(COMPARED)[MASS]])
_LOAD = len(_NAMES)


class Fit(NamedTuple):
    """Holds how well some families together explain a change.

    It fits if `misfit` is at most 1. `sizes` has their ranges, which may lie on the harmless side.
    """

    misfit: float
    sizes: dict[str, Range]
    load: Range


class Evidence:
    """Weighs a change by its uncertainty, and by what another day may do to a healthy robot."""

    def __init__(self, calibration: LegCalibration, change: Change) -> None:
        allowed, scatter = calibration.allowance, np.repeat(calibration.scatter, 12)
        scatter = np.append(scatter, scatter[0])
        # The calibration is uncertain too, and the less so the longer it walked.
        both = 1 + change.seconds / calibration.seconds
        errors = both * np.outer(scatter, scatter) * change.covariance
        friction = np.abs(calibration.fitted["friction"])
        own, common = np.zeros(COMPARED), np.zeros((2, COMPARED))
        own[STRENGTH], own[OFFSET] = allowed.strength, allowed.offset
        own[FRICTION] = allowed.friction * friction
        common[0, STRENGTH] = allowed.all_strengths
        common[1, FRICTION] = allowed.all_frictions * friction
        days = (np.diag(own**2 + 1e-12) + common.T @ common) / SIGMAS**2
        weighted = np.linalg.solve(errors + days, _DIRECTIONS)
        self._information, self._scores = _DIRECTIONS.T @ weighted, change.values @ weighted

    def fit(self, *families: str) -> Fit:
        """Fits those families and a load. No other family may then explain much of what is left."""
        taken = [*map(_NAMES.index, families), _LOAD]
        shared = self._information[:, taken]
        covariance = np.linalg.pinv(shared[taken])
        sizes, sigmas = covariance @ self._scores[taken], np.sqrt(covariance.diagonal())
        # For every other family: its size if it were added, over that size's standard deviation
        spare = self._information.diagonal() - (shared @ covariance * shared).sum(1)
        distinct = spare > 1e-9 * self._information.diagonal()
        left = (self._scores - shared @ sizes)[distinct] / np.sqrt(spare[distinct])
        errors = abs(sizes) * [*(_EFFECTS[name.partition("_")[0]][1] for name in families), 0.0]
        ranges = [
            (float(size - reach), float(size + reach))
            for size, reach in zip(sizes, SIGMAS * sigmas + errors, strict=True)
        ]
        misfit = abs(left).max() / math.hypot(SIGMAS, *errors / sigmas)
        return Fit(float(misfit), dict(zip(families, ranges, strict=False)), ranges[-1])

    def estimates(self) -> tuple[dict[str, float], dict[str, float]]:
        """Returns each family's size beside a load, and how much of the change that explains.

        That is a share of what all families together explain.
        """

        def solved(taken: list[int]) -> tuple[float, float]:
            sizes = np.linalg.pinv(self._information[np.ix_(taken, taken)]) @ self._scores[taken]
            return float(sizes[0]), float(sizes @ self._scores[taken])

        by_load, by_all = solved([_LOAD])[1], solved([*range(_LOAD + 1)])[1]
        fits = {name: solved([k, _LOAD]) for k, name in enumerate(_NAMES)}
        return (
            {name: LEG_FAMILIES[name].healthy + size for name, (size, _) in fits.items()},
            {name: (own - by_load) / (by_all - by_load + 1e-12) for name, (_, own) in fits.items()},
        )


def with_legs(
    verdict: Verdict, calibration: LegCalibration | None, samples: Iterable[LegSamples]
) -> Verdict:
    """Returns the verdict on the whole robot, from that on its path and the legs' samples.

    A faulty leg may change the path in any way, so it takes the place of what the path suggests.
    """
    latest, end = tuple[float, ...](), -math.inf

    def rows() -> Iterator[Rows]:
        nonlocal latest, end
        for each in samples:
            latest, end = each.temperatures or latest, each.rows[:, TIME].max(initial=end)
            yield each.rows

    def extended(*observed: str, **fields: object) -> Verdict:
        kept = {"observed": (*verdict.observed, *observed), "temperatures": latest}
        return verdict.but(**kept | fields)

    def unjudged(why: str) -> Verdict:
        """A file that promises to judge the joints must not call them healthy then."""
        every = {name: {own.size: own.sizes} for name, own in LEG_FAMILIES.items()}
        mild = every if NOMINAL in verdict.consistent else {}
        return extended(f"{_NOT_JUDGED} {why}", not_ruled_out=verdict.not_ruled_out | mild)

    if calibration is None:
        return extended(_NO_SECTION) if sum(map(len, rows())) else verdict
    healthy = parameters_of(calibration.fitted)
    try:
        blocks = [*blocks_of(walking(rows(), healthy), calibration.noise)]
    except InputError as error:
        return unjudged(str(error))
    if sum(block.seconds for block in blocks) < SHORTEST_WALK:
        return unjudged(_TOO_LITTLE) if math.isfinite(end) else extended(NO_DATA)
    evidence = Evidence(calibration, change_from(healthy, blocks))
    estimates, explained = evidence.estimates()
    verdict = verdict.but(
        estimates=verdict.estimates | estimates, explained=verdict.explained | explained
    )
    fits = _explanations(evidence)
    best = min(fits or map(evidence.fit, _NAMES), key=lambda fit: fit.misfit)
    if fits and not _faults_of(best):
        mild = _mild_sizes(evidence, tuple(best.sizes)) if NOMINAL in verdict.consistent else {}
        return extended(*_remarks(best), not_ruled_out=verdict.not_ruled_out | mild, load=best.load)
    sizes = _by_mode(fits)
    also = [_ALSO_PLANAR] * (NOMINAL not in verdict.consistent)
    return extended(
        consistent=tuple(sizes),
        rejections=(*verdict.rejections, _rejection(evidence, end)),
        sizer=lambda: sizes,
        not_ruled_out={},
        nearest={} if fits else _by_mode([best]),
        observed=(*_remarks(best), *also) if fits else ("The joints' torques do not balance.",),
        load=best.load if fits else None,
    )


def _explanations(evidence: Evidence) -> list[Fit]:
    """Returns all that fit with the fewest families, at most two, and then the fewest faults."""
    for count, most in (0, 1), (1, 1), (1, _SECOND_FAULT), (2, 1):
        fits = itertools.starmap(evidence.fit, itertools.combinations(_NAMES, count))
        if fitting := [fit for fit in fits if fit.misfit <= most]:
            fewest = min(len(_faults_of(fit)) for fit in fitting)
            return [fit for fit in fitting if len(_faults_of(fit)) == fewest]
    return []


def _size(name: str, change: Range) -> Range:
    family = LEG_FAMILIES[name]
    low, high = np.clip(np.add(family.healthy, change), *family.sizes).tolist()
    return low, high


def _faults_of(fit: Fit) -> dict[str, Range]:
    """Leaves out a joint that is stronger or freer than it was, which is no fault."""
    middles = {name: sum(change) / 2 for name, change in fit.sizes.items()}
    return {
        name: _size(name, change)
        for name, change in fit.sizes.items()
        if _size(name, (middles[name],) * 2)[0] != LEG_FAMILIES[name].healthy
    }


def _by_mode(fits: Sequence[Fit]) -> Sizes:
    sizes = Sizes()
    for faults in filter(None, map(_faults_of, fits)):
        own = sizes.setdefault(AND.join(faults), {})
        for name, size in faults.items():
            ends = (*size, *own.get(parameter := LEG_FAMILIES[name].size, size))
            own[parameter] = min(ends), max(ends)
    return sizes


def _mild_sizes(evidence: Evidence, beside: tuple[str, ...]) -> Sizes:
    changes = {name: evidence.fit(*{name, *beside}).sizes[name] for name in _NAMES}
    return {name: {LEG_FAMILIES[name].size: _size(name, each)} for name, each in changes.items()}


def _rejection(evidence: Evidence, time: float) -> Rejection:
    """Returns the estimate that is furthest from health."""

    def of(name: str) -> Rejection:
        family, (low, high) = LEG_FAMILIES[name], evidence.fit(name).sizes[name]
        size = (low + high) / 2
        bound = (high - low) / 2 - _EFFECTS[name.partition("_")[0]][1] * abs(size)
        values = (family.healthy + each for each in (size, -bound, bound))
        return Rejection(NOMINAL, float(time), family.size, *values)

    return max(map(of, _NAMES), key=_excess)


def _excess(r: Rejection) -> float:
    return abs(2 * r.measured - r.lower - r.upper) / (r.upper - r.lower)


def _remarks(fit: Fit) -> Iterator[str]:
    low, high = fit.load
    if abs(load := (low + high) / 2) > max((high - low) / 2, _NOTABLE):
        least, most = sorted(math.copysign(1, load) * end for end in fit.load)
        yield (
            f"It weighs about {abs(load):.1f} kg {'more' if load > 0 else 'less'} than at its "
            f"baseline ({least:.1f} to {most:.1f} kg). A load is no fault."
        )
    for name in sorted(fit.sizes.keys() - _faults_of(fit).keys()):
        family = LEG_FAMILIES[name]
        size = amounts(family, *(family.healthy + end for end in fit.sizes[name]))
        yield (
            f"Compared with its baseline, {family.meaning.replace('{}', size)}. That is no fault. "
            "If a part was replaced, drive a new baseline."
        )
