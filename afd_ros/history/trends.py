"""Fits a line to each part's estimates, and decides which parts are drifting.

A part drifts if its line is too steep for the scatter of its own tests about that line, by
Student's t. The latest 5 tests are tried, then half as many again, and so on, so that wear which
began lately shows beside a long steady past.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.history.entries import PartEstimate, Repair, Result
from afd_ros.problem.finding import FAULTY, HEALTHY, UNDECIDED

FEWEST_TESTS = 5
USUAL_LIMIT = 0.05  # of a part's scale, beyond its healthy range
NOTABLE = 0.01  # of a part's scale: a smaller change is worth no remark, however steady
_FALSE_ALARMS = 0.001  # the chance at one look, over all of a robot's parts and lines
_ALIKE = 2.0  # times what the likeliest part leaves unexplained
_TYPICAL = 3  # the latest tests, by which parts are compared
STEADY, DRIFTING, ALIKE, FOLLOWS, TOO_FEW = (
    "steady",
    "drifting",
    "alike",
    "follows",
    "too few tests",
)


class Line(NamedTuple):
    """Holds a line through the last `tests`. It is at `level` at the time `end`, and rises by
    `slope` a second, give or take `error`. So steep a line has that `chance` in a steady part."""

    tests: int
    begin: float
    end: float
    level: float
    slope: float
    error: float
    chance: float


class Trend(NamedTuple):
    """Holds a part's course since its last repair or baseline.

    A worn tyre moves the estimates of other parts too. So of those that move, the one that explains
    most is DRIFTING. One that explains nearly as much looks ALIKE, and any other FOLLOWS.
    `limit` is the size at which it is due, on the side that it is heading for.
    """

    family: str
    latest: PartEstimate
    state: str
    line: Line | None
    limit: float

    def seconds_left(self) -> tuple[float, float, float]:
        """Returns how long after the last test it passes its limit: best guess, soonest, latest."""
        assert self.line is not None
        way, slope = (self.limit - self.line.level) / self.line.slope, abs(self.line.slope)
        spread = 2 * self.line.error / slope
        return way, way / (1 + spread), way / max(1 - spread, 1e-9)


def comparable(results: Sequence[Result]) -> list[Result]:
    """Returns the tests with just those estimates that mean something.

    Each takes its fault to be the only one. So where a fault was found, only what was named counts.
    """
    fitted = (each for each in results if each.finding in (HEALTHY, UNDECIDED, FAULTY))
    kept = (
        each._replace(
            parts={n: p for n, p in each.parts.items() if p.named or each.finding != FAULTY}
        )
        for each in fitted
    )
    return [each for each in kept if each.parts]


def trends_of(
    results: Sequence[Result], repairs: Sequence[Repair], limit: float = USUAL_LIMIT
) -> list[Trend]:
    """Returns each part's trend, with the drifting one first."""
    series = _since_the_last_change(comparable(results), repairs)
    latest = {name: part for each in series for name, part in each.parts.items()}
    trends, explained = [], {}
    for name, part in latest.items():
        own = [each for each in series if name in each.parts]
        times, sizes = np.array([(each.time, each.parts[name].size) for each in own]).T
        lines = _lines(times, sizes)
        telling = [x for x in lines if _tells(x, part, _FALSE_ALARMS / len(lines) / len(latest))]
        line = min(telling, key=lambda x: x.chance) if telling else lines[-1] if lines else None
        falls = line.slope < 0 if telling and line else (part.worse or part.change) < 0
        due = part.low - limit * part.scale if falls else part.high + limit * part.scale
        trends.append(
            Trend(name, part, FOLLOWS if telling else STEADY if line else TOO_FEW, line, due)
        )
        explained[name] = np.mean([each.parts[name].explained for each in own[-_TYPICAL:]])
    moving = [each.family for each in trends if each.state == FOLLOWS]
    best = max((explained[name] for name in moving), default=math.inf)
    # A part whose own estimates scatter too much to show a drift may be the cause all the same.
    alike = [
        name
        for name, part in latest.items()
        if 1 - explained[name] <= _ALIKE * (1 - best) and explained[name] >= best / _ALIKE
        if part.change * part.worse >= 0
    ]
    # Among parts that look alike, one that shrinks or weakens is likelier than one that grows.
    alike.sort(key=lambda name: (latest[name].change > 0, -explained[name]))
    first = [name for name in (*alike, *moving) if name in moving][:1]
    states = dict.fromkeys(alike, ALIKE) | dict.fromkeys(first, DRIFTING)
    order = [DRIFTING, ALIKE, FOLLOWS, STEADY, TOO_FEW]
    trends = [each._replace(state=states.get(each.family, each.state)) for each in trends]
    return sorted(trends, key=lambda each: order.index(each.state))


def _since_the_last_change(results: Sequence[Result], repairs: Sequence[Repair]) -> list[Result]:
    """Any repair restarts every trend, since it moves the estimates of other parts too."""
    since = max((repair.time for repair in repairs), default=-math.inf)
    first = len(results)
    while first and results[first - 1].time >= since:
        if results[first - 1].calibration != results[-1].calibration:
            break
        first -= 1
    return list(results[first:])


def _lines(times: Float[np.ndarray, " tests"], sizes: Float[np.ndarray, " tests"]) -> list[Line]:
    """Returns the lines through ever more of the latest tests, and last that through all."""
    counts, count = [], FEWEST_TESTS
    while count < len(times):
        counts.append(count)
        count = math.ceil(1.5 * count)
    counts += [len(times)] * (len(times) >= FEWEST_TESTS)
    return [_line(times[-n:], sizes[-n:]) for n in counts if times[-n] < times[-1]]


def _line(times: Float[np.ndarray, " tests"], sizes: Float[np.ndarray, " tests"]) -> Line:
    from scipy.special import stdtr  # which takes longer to load than a replay should wait

    since, freedom = times - times.mean(), len(times) - 2
    slope = float(since @ sizes / (since @ since))
    misses = sizes - sizes.mean() - slope * since
    error = math.sqrt(misses @ misses / freedom / (since @ since))
    chance = 2 * float(stdtr(freedom, -abs(slope) / (error + 1e-300)))
    level = float(sizes.mean() + slope * since[-1])
    return Line(len(times), float(times[0]), float(times[-1]), level, slope, error, chance)


def _tells(line: Line, part: PartEstimate, chance: float) -> bool:
    """Says whether a line is real and notable, and leads away from health towards a fault."""
    change, beside = line.slope * (line.end - line.begin), line.level - (part.low + part.high) / 2
    worsens = change * part.worse >= 0 and change * beside > 0
    return line.chance < chance and abs(change) >= NOTABLE * part.scale and worsens
