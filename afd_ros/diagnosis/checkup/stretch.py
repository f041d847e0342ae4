"""The part of a log that a check-up's judge is still looking at."""

import bisect
import math

import numpy as np
from jaxtyping import Float

from afd_ros.problem.chain import Chain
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
        self._last_inputs, shown = inputs, self._envelope.resembles(np.array(inputs))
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
        for g, gauge in enumerate(self._chain.gauges):
            if math.isnan(sum(reading := [outputs[k] for k in gauge.outputs])):
                continue
            if gauge.summed and time - self._heard[g] > gauge.gap + 1e-9:
                self._dropouts[g].append([self._heard[g], time])
                self.lost_outputs.update(gauge.outputs)
            self._heard[g], kept = time, self._kept[g]
            if not kept or time >= kept[-1][0] + SPACING - 1e-9:
                kept.append((time, reading))
                self.latest = max(self.latest, time)

    def evidence(self, since: float = -math.inf) -> Evidence | None:
        """From the checkpoints at or after `since`. None if no gauge has two."""
        problem, jitter, found = self._problem, self._problem.timing.jitter, []
        for gauge, kept, dropouts in zip(
            self._chain.gauges, self._kept, self._dropouts, strict=True
        ):
            kept = kept[bisect.bisect_left(kept, since, key=lambda each: each[0]) :]
            times = np.array([time for time, _ in kept])
            readings = np.array([reading for _, reading in kept]).reshape(-1, len(gauge.outputs))
            spoilt = _touched(times, dropouts, 0.0) | _touched(times, self._unshown, jitter)
            found.append(Checkpoints(times, readings, spoilt))
        if all(len(each.times) < 2 for each in found):
            return None
        cuts = np.array([self.begins, self.latest + jitter])
        told = signals(problem, self._chain, self._log, self._start, cuts, _BLUR)
        return Evidence(problem, self._chain, told, found)

    def forget_before(self, time: float) -> None:
        cuts = np.array([self.begins, time - 1e-3, time])
        told = signals(self._problem, self._chain, self._log, self._start, cuts, math.inf)
        self.begins, self._start = time, told.bounds[:, len(self._problem.inputs) :, -1]
        first = time + self._problem.timing.jitter
        for kept in self._kept:
            kept[:] = [each for each in kept if each[0] >= first]
        for spans in (self._unshown, *self._dropouts):
            spans[:] = [span for span in spans if span[1] >= time]


def _touched(
    times: Float[np.ndarray, " checkpoints"], spans: list[list[float]], jitter: float
) -> np.ndarray:
    """By chord, whether it overlaps any of the spans."""
    begins, ends = np.array(spans).reshape(-1, 2).T
    return ((begins < times[1:, None] + jitter) & (ends > times[:-1, None] - jitter)).any(1)
