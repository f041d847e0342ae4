"""Sums up where one robot stands, and ranks a fleet by how soon each needs attention."""

import math
from typing import NamedTuple

from afd_ros.history.entries import Repair, Result
from afd_ros.history.retests import Retest, retests_of
from afd_ros.history.store import History
from afd_ros.history.trends import DRIFTING, USUAL_LIMIT, Trend, trends_of
from afd_ros.problem.finding import FAULTY, HEALTHY, UNEXPLAINED


class Standing(NamedTuple):
    robot: str
    results: list[Result]
    repairs: list[Repair]
    trends: list[Trend]
    retests: list[Retest]

    @property
    def drifting(self) -> Trend | None:
        return next((each for each in self.trends if each.state == DRIFTING), None)

    @property
    def verdict(self) -> Result:
        """Returns the last test that came to a finding. An abort since then clears no fault."""
        decided = (each for each in self.results[::-1] if each.finding in _DECIDED)
        return next(decided, self.results[-1])

    @property
    def baselines(self) -> list[Result]:
        """Returns each test that was the first under a new baseline."""
        pairs = zip(self.results, self.results[1:], strict=False)
        return [later for earlier, later in pairs if later.calibration != earlier.calibration]


_DECIDED = FAULTY, UNEXPLAINED, HEALTHY


def standing_of(history: History, robot: str, limit: float = USUAL_LIMIT) -> Standing:
    results, repairs = history.of(robot)
    trends = trends_of(results, repairs, limit)
    return Standing(robot, results, repairs, trends, retests_of(results, repairs))


def ranked(history: History, limit: float = USUAL_LIMIT) -> list[Standing]:
    """Returns faulty robots first, then drifting ones by when they are due, then those that no
    test has cleared, and last the healthy ones, by how long ago they were tested."""

    def urgency(standing: Standing) -> tuple[bool, float, bool, float]:
        trend, last = standing.drifting, standing.verdict
        due = trend.line.end + trend.seconds_left()[0] if trend and trend.line else math.inf
        return last.finding not in (FAULTY, UNEXPLAINED), due, last.finding == HEALTHY, last.time

    return sorted((standing_of(history, robot, limit) for robot in history.robots()), key=urgency)
