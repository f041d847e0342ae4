"""Marks a check-up's verdict against the fault that the robot really had."""

from enum import Enum

from afd_ros import Problem, Verdict
from afd_ros.problem.catalogue import FAMILIES, family_of
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.verdict import AND
from support.random_rovers import Fault

SLACK = 0.015  # by which physics may turn a fault's size into another
_BIAS_SLACK = 0.004  # rad/s, the most that the rover's gyro has when healthy


class Mark(Enum):
    """What came of a baseline or a test. Each has one of its group, and any of the last four."""

    CALIBRATED = "Baselines that gave a file in time"
    OVERTIME = "Baselines over 240 s"
    REFUSED = "Baselines refused"

    CLEARED = "Healthy robots cleared"
    DOUBTED = "Healthy robots with a fault listed beside health"
    ACCUSED = "Healthy robots accused"
    HEALTHY_ABORTED = "Tests of healthy robots aborted"

    ALONE = "Faults named alone"
    WITH_OTHERS = "Faults named with others"
    UNEXPLAINED = "Faults unexplained"
    PASSED = "Faults passed as healthy"
    WRONG_PART = "Wrong parts named"
    ABORTED = "Tests of faulty robots aborted"

    WRONG_SIZE = "Sizes outside the range given"
    PROMISED = "Faults of a listed size that passed as healthy"
    LEFT_ROOM = "Runs that left the room"
    CRASHED = "Runs that raised an error or never ended"


def marks(problem: Problem, verdict: Verdict, fault: Fault) -> list[Mark]:
    left, aborted = verdict.consistent, verdict.status == "aborted"
    if fault.family == NOMINAL:
        if NOMINAL in left:
            return [Mark.CLEARED if len(left) == 1 else Mark.DOUBTED]
        return [Mark.HEALTHY_ABORTED if aborted else Mark.ACCUSED]
    if not left:
        return [Mark.ABORTED if aborted else Mark.UNEXPLAINED]
    named = [_families(mode) for mode in left]
    if NOMINAL in left:
        found = [Mark.PASSED, *[Mark.PROMISED] * _is_listed(problem, fault)]
    elif any(fault.family in each for each in named):
        found = [Mark.ALONE if all(each == [fault.family] for each in named) else Mark.WITH_OTHERS]
    else:
        return [Mark.WRONG_PART]
    unseen = any(family_of(mode) == fault.family for mode in verdict.unseen)
    if fault.size is not None and not unseen:
        slack = _slack(fault)
        if not any(
            low - slack <= fault.size <= high + slack for low, high in ranges(verdict, fault)
        ):
            found.append(Mark.WRONG_SIZE)
    return found


def ranges(verdict: Verdict, fault: Fault) -> list[tuple[float, float]]:
    """The sizes that the verdict leaves for the fault's family, named or not ruled out."""
    mild = verdict.not_ruled_out if NOMINAL in verdict.consistent else {}
    return [
        own[FAMILIES[fault.family].size]
        for mode, own in (*verdict.sizes.items(), *mild.items())
        if fault.family in _families(mode) and FAMILIES[fault.family].size in own
    ]


def _families(mode: str) -> list[str]:
    return [family_of(part) for part in mode.split(AND)]


def _slack(fault: Fault) -> float:
    return _BIAS_SLACK if fault.family == "gyro_bias" else SLACK * max(1, abs(fault.size or 0))


def _is_listed(problem: Problem, fault: Fault) -> bool:
    """Whether the file says that a test is sure to find this size."""
    modes = (mode for mode in problem.modes if family_of(mode) == fault.family)
    listed = (sizes for mode in modes for sizes in problem.faulty_parameters(mode).values())
    slack = _slack(fault)
    return fault.size is not None and any(a + slack <= fault.size <= b - slack for a, b in listed)
