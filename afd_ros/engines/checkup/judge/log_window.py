"""The part of a log that a check-up's judge is still looking at."""

import bisect
import math

import numpy as np
from jaxtyping import Float

from afd_ros.engines.checkup.contractor import Checkpoints, Contractor
from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.engines.checkup.increments import SPACING
from afd_ros.engines.checkup.signal_bounds import Responses, Signals, signals
from afd_ros.hardware.command_log import CommandLog
from afd_ros.problem.cascade import Cascade, Channel
from afd_ros.problem.expression import names_in
from afd_ros.problem.model import NOMINAL, Problem, Range

_BLUR = 0.002  # seconds
_SETTLING, _SETTLING_LAGS = 0.5, 2  # after a command that was never shown


class LogWindow:
    """Holds the readings being judged.

    It `begins` with the responses within `start`. `unshown_seconds` is for the whole log.
    """

    def __init__(
        self, problem: Problem, cascade: Cascade, log: CommandLog, begins: float, start: Responses
    ) -> None:
        self._problem, self._cascade, self._log = problem, cascade, log
        self.begins, self._start, self.latest = begins, start, -math.inf
        self.whole, self.changes = True, list[float]()  # if it has it all: when commands changed
        self._envelope, self._last_inputs = Envelope(problem), list[float]()
        self._kept: list[list[tuple[float, list[float]]]] = [[] for _ in cascade.channels]
        # Every reading of a pose whose outputs may come at different times, by output.
        self._parts: dict[int, list[tuple[float, float]]] = {
            k: [] for channel in cascade.channels if not channel.together for k in channel.outputs
        }
        self._heard = [begins + problem.timing.jitter] * len(cascade.channels)
        self._dropouts: list[list[list[float]]] = [[] for _ in cascade.channels]
        # Right only in their changes: a slow sensor's, and sums once they have had a dropout.
        self.lost_outputs = set(problem.slow_slots)
        self._unshown: list[list[float]] = []
        self._unshown_since, self._unshown_before = math.inf, 0.0
        lag = max((response.lag for response in cascade.responses.values()), default=0.0)
        delay = problem.delay[1] + problem.longest_further_delay
        self._settling = delay + problem.timing.stop + _SETTLING + _SETTLING_LAGS * lag

    def command(self, time: float, inputs: list[float]) -> None:
        if inputs == self._last_inputs:
            return
        self._last_inputs, shown = inputs, self._envelope.covers(command := np.array(inputs))
        self.changes += [time] * self.whole
        self._log.add(time, inputs, self._envelope.taken_for(command))
        if shown and self._unshown_since < math.inf:
            self._unshown[-1] = [min(self._unshown[-1][0], time), time + self._settling]
            self._unshown_before += time - self._unshown_since
            self._unshown_since = math.inf
        elif not shown and self._unshown_since == math.inf:
            # A file with `shown` judges it, with doubt. How the base recovers is unknown even so.
            self._unshown.append([math.inf if self._problem.shown else time, math.inf])
            self._unshown_since = time

    @property
    def unshown_seconds(self) -> float:
        return self._unshown_before + max(self.latest - self._unshown_since, 0.0)

    def measure(self, time: float, outputs: list[float]) -> None:
        for k, own in self._parts.items():
            if not math.isnan(outputs[k]):
                own.append((time, outputs[k]))
                self.latest = max(self.latest, time)
        for g, channel in enumerate(self._cascade.channels):
            if channel.summed and not math.isnan(outputs[channel.outputs[-1]]):
                self._heard_a_rate(g, channel, time)
            if (kept := self._kept[g]) and time < kept[-1][0] + SPACING - 1e-9:
                continue
            reading = [outputs[k] for k in channel.outputs]
            newest = sum(reading) if channel.together else reading[channel.ages.index(0.0)]
            if not math.isnan(newest):
                kept.append((time, reading))
                self.latest = max(self.latest, time)

    def _heard_a_rate(self, number: int, channel: Channel, time: float) -> None:
        """Notes the dropouts of a gyro or of the wheels.

        After one, a sum still gives changes, but a yaw never again gives the direction of another
        sensor's position.
        """
        heard, self._heard[number] = self._heard[number], time
        if time - heard > (channel.ages[-1] or channel.gap) + 1e-9:
            self._dropouts[number].append([heard, time if channel.together else math.inf])
            self.lost_outputs.update(channel.outputs if channel.together else channel.outputs[-1:])

    def contractor(self, since: float = -math.inf) -> Contractor | None:
        """Builds a contractor from the checkpoints at or after `since`.

        None if no channel has two.
        """
        problem, jitter, found = self._problem, self._problem.timing.jitter, []
        for channel, kept, dropouts in zip(
            self._cascade.channels, self._kept, self._dropouts, strict=True
        ):
            times, readings, ages = self._assembled(channel, kept, since)
            earliest = times - ages.max(0)
            spoilt = _touched(times, times, dropouts)
            spoilt |= _touched(earliest - jitter, times + jitter, self._unshown)
            found.append(Checkpoints(times, readings, ages, spoilt))
        if all(len(each.times) < 2 for each in found):
            return None
        cuts = np.array([self.begins, self.latest + jitter])
        signal_bounds = signals(problem, self._cascade, self._log, self._start, cuts, _BLUR)
        return Contractor(problem, self._cascade, signal_bounds, found)

    def _assembled(
        self, channel: Channel, kept: list[tuple[float, list[float]]], since: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the times, readings and ages of `Checkpoints`. An output that did not come with
        the others is taken from its last reading."""
        kept = kept[bisect.bisect_left(kept, since, key=lambda each: each[0]) :]
        times = np.array([time for time, _ in kept])
        readings = np.array([reading for _, reading in kept]).reshape(-1, len(channel.outputs))
        ages = np.zeros(readings.T.shape)
        for part, output in enumerate(() if channel.together else channel.outputs):
            heard = [
                (-math.inf, math.nan),
                *(each for each in self._parts[output] if each[0] >= since),
            ]
            stamps, values = np.array(heard).T
            last = np.searchsorted(stamps, times, "right") - 1
            readings[:, part], ages[part] = values[last], times - stamps[last]
        whole = np.isfinite(ages).all(0)
        return times[whole], readings[whole], ages[:, whole]

    def stood_still(self) -> bool:
        """Says whether a pose was read, and never further from its first than its errors allow."""
        problem, poses = self._problem, []
        for channel, kept in zip(self._cascade.channels, self._kept, strict=True):
            if len(channel.outputs) > 1 and channel.together and kept:
                errors = (problem.tolerance + problem.wander)[list(channel.outputs[:2])]
                places = np.array([reading[:2] for _, reading in kept])
                poses.append(bool((np.ptp(places, axis=0) <= 2 * errors).all()))
        return bool(poses) and all(poses)

    def last_readings(self) -> tuple[dict[str, Range], float] | None:
        """Bounds every sum at some instant since the time that it also returns.

        It returns None if a sum has no such checkpoint, or if the robot has since been told what it
        was never shown.
        """
        problem, found, since = self._problem, dict[str, Range](), math.inf
        states = [reading.name for reading in problem.modes[NOMINAL].outputs.values()]
        for channel, kept in zip(self._cascade.channels, self._kept, strict=True):
            if not (kept and channel.together):
                continue
            stamp, readings = kept[-1]
            since = min(since, stamp - problem.timing.jitter)
            for k, value in zip(channel.outputs, readings, strict=True):
                if self._places(k, states[k]):
                    error = float(problem.tolerance[k]) + self._cascade.wander[states[k]]
                    found[states[k]] = value - error, value + error
        unshown = any(end >= since for _, end in self._unshown)
        whole = found.keys() == self._cascade.sums.keys() and since >= self.begins
        return (found, since) if whole and not unshown else None

    def _places(self, output: int, state: str) -> bool:
        """Says whether a reading may stand for the state, though it can be off by whole turns or,
        once it is lost, by any amount. That does no harm if nothing depends on the difference."""
        problem, cascade = self._problem, self._cascade
        users = {x for x, rate in cascade.sums.items() if state in names_in([rate])}
        confined = state in (*problem.safety.position, *problem.safety.limits)
        if output in self.lost_outputs:
            return not (users or confined)
        turned = {xy for x, y, heading in cascade.poses if heading == state for xy in (x, y)}
        return not problem.wraps[output] or (users <= turned and not confined)

    def signals_until(self, time: float, cut: float) -> Signals:
        """Bounds the signals up to `time`, with an edge at `cut` and a very short last block."""
        cuts = np.array([self.begins, cut, max(cut, time - 1e-3), time])
        return signals(self._problem, self._cascade, self._log, self._start, cuts, _BLUR)

    def forget_before(self, time: float) -> None:
        cuts = np.array([self.begins, time - 1e-3, time])
        signal_bounds = signals(
            self._problem, self._cascade, self._log, self._start, cuts, math.inf
        )
        self.begins, self._start = time, signal_bounds.bounds[:, len(self._problem.inputs) :, -1]
        self.whole = False
        first = time + self._problem.timing.jitter + self._problem.longest_further_delay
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
