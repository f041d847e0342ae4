"""The part of a log that a check-up's judge is still looking at."""

import bisect
import math

import numpy as np
from jaxtyping import Float

from afd_ros.problem.chain import Chain, Gauge
from afd_ros.problem.model import Problem
from afd_ros.robots.commands import CommandLog
from afd_ros.travel.envelope import Envelope
from afd_ros.travel.evidence import Checkpoints, Evidence
from afd_ros.travel.gauging import SPACING
from afd_ros.travel.signals import Responses, signals

_BLUR = 0.002  # seconds
_SETTLING, _SETTLING_LAGS = 0.5, 2  # after a command that was never shown


class Stretch:
    """It `begins` with the responses within `start`. `unshown_seconds` is for the whole log."""

    def __init__(
        self, problem: Problem, chain: Chain, log: CommandLog, begins: float, start: Responses
    ) -> None:
        self._problem, self._chain, self._log = problem, chain, log
        self.begins, self._start, self.latest = begins, start, -math.inf
        self._envelope, self._last_inputs = Envelope(problem), list[float]()
        self._kept: list[list[tuple[float, list[float]]]] = [[] for _ in chain.gauges]
        # Every reading of a pose whose outputs may come at different times, by output.
        self._parts: dict[int, list[tuple[float, float]]] = {
            k: [] for gauge in chain.gauges if not gauge.together for k in gauge.outputs
        }
        self._heard = [math.inf] * len(chain.gauges)
        self._dropouts: list[list[list[float]]] = [[] for _ in chain.gauges]
        # Right only in their changes: a slow sensor's, and sums once they have had a dropout.
        self.lost_outputs = set(problem.slow_slots)
        self._unshown: list[list[float]] = []
        self._unshown_since, self._unshown_before = math.inf, 0.0
        lag = max((response.lag for response in chain.responses.values()), default=0.0)
        self._settling = problem.delay[1] + problem.timing.stop + _SETTLING + _SETTLING_LAGS * lag

    def command(self, time: float, inputs: list[float]) -> None:
        if inputs == self._last_inputs:
            return
        self._last_inputs, shown = inputs, self._envelope.covers(command := np.array(inputs))
        self._log.add(time, inputs, self._envelope.taken_for(command))
        if shown and self._unshown_since < math.inf:
            self._unshown[-1][1] = time + self._settling
            self._unshown_before += time - self._unshown_since
            self._unshown_since = math.inf
        elif not shown and self._unshown_since == math.inf:
            self._unshown.append([time, math.inf])
            self._unshown_since = time

    @property
    def unshown_seconds(self) -> float:
        return self._unshown_before + max(self.latest - self._unshown_since, 0.0)

    def measure(self, time: float, outputs: list[float]) -> None:
        for k, own in self._parts.items():
            if not math.isnan(outputs[k]):
                own.append((time, outputs[k]))
                self.latest = max(self.latest, time)
        for g, gauge in enumerate(self._chain.gauges):
            reading, kept = [outputs[k] for k in gauge.outputs], self._kept[g]
            if gauge.summed and not math.isnan(reading[-1]):
                self._heard_a_rate(g, gauge, time)
            if math.isnan(sum(reading) if gauge.together else reading[gauge.ages.index(0.0)]):
                continue
            if not kept or time >= kept[-1][0] + SPACING - 1e-9:
                kept.append((time, reading))
                self.latest = max(self.latest, time)

    def _heard_a_rate(self, number: int, gauge: Gauge, time: float) -> None:
        """After a dropout, a summed yaw still gives turns, but never again a pose's direction."""
        heard, self._heard[number] = self._heard[number], time
        if time - heard > (gauge.ages[-1] or gauge.gap) + 1e-9:
            self._dropouts[number].append([heard, time if len(gauge.outputs) == 1 else math.inf])
            self.lost_outputs.add(gauge.outputs[-1])

    def evidence(self, since: float = -math.inf) -> Evidence | None:
        """From the checkpoints at or after `since`. None if no gauge has two."""
        problem, jitter, found = self._problem, self._problem.timing.jitter, []
        for gauge, kept, dropouts in zip(
            self._chain.gauges, self._kept, self._dropouts, strict=True
        ):
            times, readings, ages = self._assembled(gauge, kept, since)
            earliest = times - ages.max(0)
            spoilt = _touched(times, times, dropouts)
            spoilt |= _touched(earliest - jitter, times + jitter, self._unshown)
            found.append(Checkpoints(times, readings, ages, spoilt))
        if all(len(each.times) < 2 for each in found):
            return None
        cuts = np.array([self.begins, self.latest + jitter])
        told = signals(problem, self._chain, self._log, self._start, cuts, _BLUR)
        return Evidence(problem, self._chain, told, found)

    def _assembled(
        self, gauge: Gauge, kept: list[tuple[float, list[float]]], since: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the times, readings and ages of `Checkpoints`. An output that did not come with
        the others is taken from its last reading."""
        kept = kept[bisect.bisect_left(kept, since, key=lambda each: each[0]) :]
        times = np.array([time for time, _ in kept])
        readings = np.array([reading for _, reading in kept]).reshape(-1, len(gauge.outputs))
        ages = np.zeros(readings.T.shape)
        for part, output in enumerate(() if gauge.together else gauge.outputs):
            heard = [
                (-math.inf, math.nan),
                *(each for each in self._parts[output] if each[0] >= since),
            ]
            stamps, values = np.array(heard).T
            last = np.searchsorted(stamps, times, "right") - 1
            readings[:, part], ages[part] = values[last], times - stamps[last]
        whole = np.isfinite(ages).all(0)
        return times[whole], readings[whole], ages[:, whole]

    def forget_before(self, time: float) -> None:
        cuts = np.array([self.begins, time - 1e-3, time])
        told = signals(self._problem, self._chain, self._log, self._start, cuts, math.inf)
        self.begins, self._start = time, told.bounds[:, len(self._problem.inputs) :, -1]
        first = time + self._problem.timing.jitter
        for kept in self._kept:
            kept[:] = [each for each in kept if each[0] >= first]
        for own in self._parts.values():
            own[:] = [each for each in own if each[0] >= first]
        for spans in (self._unshown, *self._dropouts):
            spans[:] = [span for span in spans if span[1] >= time]


def _touched(
    earliest: Float[np.ndarray, " checkpoints"],
    latest: Float[np.ndarray, " checkpoints"],
    spans: list[list[float]],
) -> np.ndarray:
    """Says, by chord, whether it overlaps any of the spans."""
    begins, ends = np.array(spans).reshape(-1, 2).T
    return ((begins < latest[1:, None]) & (ends > earliest[:-1, None])).any(1)
