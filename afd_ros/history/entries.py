"""Defines what the history keeps. An entry needs no problem file to be read."""

import hashlib
from typing import Any, NamedTuple

from afd_ros.problem.catalogue import by_family
from afd_ros.problem.expression import digest
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.parts import part_of, scale_of
from afd_ros.problem.run_record import RunRecord


class PartEstimate(NamedTuple):
    """Holds what one test made of one family of faults.

    `size` and `explained` are the verdict's. Sizes from `low` to `high` are healthy, and `scale` is
    the change that counts as 100%. `worse` is -1 or 1 if only that direction is a fault, else 0.
    `named` says whether the verdict blamed it.
    """

    part: str
    unit: str
    size: float
    explained: float
    low: float
    high: float
    scale: float
    worse: int
    named: bool

    @property
    def change(self) -> float:
        return self.size - (self.low + self.high) / 2


class Result(NamedTuple):
    """Holds one test. `time` is in seconds since 1970, and `parts` are by family.

    Tests of one `calibration` were compared with the same healthy robot.
    """

    test: str
    robot: str
    time: float
    file: str
    calibration: str
    finding: str
    headline: str
    parts: dict[str, PartEstimate]


class Repair(NamedTuple):
    """Holds a repair, of one `family` or of whatever was wrong."""

    robot: str
    time: float
    family: str
    note: str


def result_of(run_record: RunRecord, finding: str, headline: str) -> tuple[Result, dict[str, Any]]:
    """Returns a run's entry and its whole JSON. The run must have a time."""
    assert run_record.time is not None
    problem, verdict, whole = run_record.problem, run_record.verdict, run_record.to_dict()
    named = by_family(verdict.sizes, problem.families) if verdict else {}
    parts = {
        name: _estimate(problem, name, size, verdict.explained.get(name, 0.0), name in named)
        for name, size in (verdict.estimates if verdict else {}).items()
        if verdict and name in problem.families
    }
    if verdict and NOMINAL in verdict.consistent:
        parts = {name: own._replace(named=False) for name, own in parts.items()}
    robot, time = whole["robot"], run_record.time.timestamp()
    test, calibration = run_record.test or f"{robot}@{time:.3f}", _calibration_of(problem)
    return Result(test, robot, time, problem.source, calibration, finding, headline, parts), whole


def _estimate(
    problem: Problem, name: str, size: float, explained: float, named: bool
) -> PartEstimate:
    family = problem.families[name]
    low, high = problem.modes[NOMINAL].parameters.get(family.size, (family.healthy,) * 2)
    worse = (family.sizes[1] > family.healthy) - (family.sizes[0] < family.healthy)
    part = part_of(name, problem.families).name
    return PartEstimate(
        part, family.unit, size, explained, low, high, scale_of(family), worse, named
    )


def _calibration_of(problem: Problem) -> str:
    """Hashes how the healthy robot moves. Unlike the fingerprint, it survives a change of room."""
    healthy = problem.modes[NOMINAL]
    facts = healthy.parameters, digest([*healthy.dynamics.values(), *healthy.outputs.values()])
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]
