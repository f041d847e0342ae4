"""Turns certified plans into commands, on time or not at all."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Plan

TICK = 0.02  # seconds between commands
PAUSES_AFTER_A_CUT = 2  # since pairs of faults take longer to judge and to plan for
_INSTANT = 1e-8


class Abort(Exception):
    """A test ends without a diagnosis. `reason` is a fixed word, listed in docs/nodes.md."""

    def __init__(self, reason: str, detail: str) -> None:
        super().__init__(f"{reason}: {detail}")
        self.reason, self.detail = reason, detail


class Command(NamedTuple):
    """Holds one command, with its time.

    `speeds` is `inputs` with each acceleration replaced by the speed that it has built up.
    """

    time: float
    inputs: Float[np.ndarray, " inputs"]
    speeds: Float[np.ndarray, " inputs"]


def ticks_in(problem: Problem) -> int:
    """Returns how many commands a period has under ideal timing."""
    return math.ceil(problem.period / TICK - _INSTANT)


class Player:
    """Plays `plan` from `start`, then rests through its pause, then plays the next if it has one.

    Under ideal timing the plant takes its time from the commands' stamps, as a simulator can, so
    commands are stamped on a fixed grid and are never late. `on_grid=False` is for a plant that
    cannot: each step must then be asked for at its very instant.
    """

    def __init__(self, problem: Problem, plan: Plan, start: float, on_grid: bool = True) -> None:
        self._problem, self.plan, self.start = problem, plan, start
        self._gridded = on_grid and problem.timing.ideal
        self._next: Plan | None = None
        self._step = -1
        self._ramps = np.array([name in problem.ramps for name in problem.inputs])
        self._last = Command(start, problem.rest_input, problem.rest_input)
        self._samples: deque[tuple[float, np.ndarray]] = deque(maxlen=2000)
        self._grid = ticks_in(problem)
        self._ticks = 0  # on the grid, since this plan's start
        self._asked = False
        self._moved_until, self._cut_at = start, math.inf
        self.finished = False

    def queue(self, plan: Plan) -> None:
        self._next = plan

    def cut_short(self, now: float) -> bool:
        """Gives the plan up, and rests from now on. Says whether it could.

        Only a plan that was made for that stop can follow.
        """
        if self._next is not None or math.isfinite(self._cut_at) or not self.plan.pause:
            return False
        self._cut_at, self._last = now, self._last._replace(inputs=self._problem.rest_input)
        return True

    def measured(self, time: float, outputs: Float[np.ndarray, " outputs"]) -> None:
        self._samples.append((time, outputs))

    def tick(self, now: float) -> list[Command]:
        """Returns what to send now. The last command of all is the rest input. Raises `Abort`."""
        if self.finished:
            return []
        return self._on_grid(now) if self._gridded else [self._in_real_time(now)]

    def _in_real_time(self, now: float) -> Command:
        problem, allowed = self._problem, self._problem.timing.lateness + _INSTANT
        interval = min(problem.safe_interval, allowed if self._ramps.any() else math.inf)
        if now - self._last.time > interval:
            raise _late(now - self._last.time, interval)
        inputs, due = self._last.inputs, self.start + (self._step + 1) * problem.period
        if now >= due - _INSTANT:
            if now - due > allowed:
                raise self._starved() if self._asked else _late(now - due, allowed)
            if (new := self._enter_next_step()) is not None:
                inputs = new
            elif problem.timing.ideal:  # the certificate allows no wait at all
                raise self._starved()
        return self._send(now, inputs)

    def _on_grid(self, now: float) -> list[Command]:
        commands: list[Command] = []
        while not self.finished:
            time = self.start + self._ticks / self._grid * self._problem.period
            if time > now + _INSTANT:
                break
            inputs, asked = self._last.inputs, self._asked
            if self._ticks % self._grid == 0:
                if (new := self._enter_next_step()) is None:
                    # Repeating the old input brings the plant to this instant, to be measured.
                    return commands if asked else [*commands, self._send(time, inputs)]
                inputs, self._ticks = new, self._step * self._grid
            commands.append(self._send(time, inputs))
            self._ticks += 1
        return commands

    def _enter_next_step(self) -> np.ndarray | None:
        """Returns that step's input, or None while the feedback law waits for its measurement."""
        problem, step = self._problem, self._step + 1
        time, cut = self.start + step * problem.period, math.isfinite(self._cut_at)
        paused = step >= len(self.plan.times) + round(self.plan.pause / problem.period)
        if self._next is not None and self._may_begin(self._next, time, paused and not cut):
            self.start, self.plan, self._next, self._cut_at = time, self._next, None, math.inf
            step, cut = 0, False
        elif time > self._cut_at + self._wait + 2 * problem.period if cut else paused:
            self.finished = True
            return problem.rest_input
        inputs = problem.rest_input
        if step < len(self.plan.times) and not cut:
            reading = (
                self._reading(self.start + step * problem.period)
                if self.plan.listens(step)
                else None
            )
            self._asked = reading is not None and bool(np.isnan(reading).any())
            if self._asked:
                return None
            inputs = self.plan.command(step, reading, problem.input_limits)
        self._step = step
        return inputs

    @property
    def _wait(self) -> float:
        return PAUSES_AFTER_A_CUT * self.plan.pause

    def _may_begin(self, plan: Plan, time: float, as_planned: bool) -> bool:
        """Says whether the robot is where a plan's start was forecast.

        After a cut, that forecast knew the commands up to the wait before, and assumed rest since.
        """
        if (begins := plan.start.time) is None:
            return as_planned
        return abs(time - begins) < _INSTANT and self._moved_until <= begins - self._wait + _INSTANT

    def _reading(self, time: float) -> Float[np.ndarray, " outputs"]:
        """Returns each output's newest value from the window before `time`, or else NaN."""
        timing, reading = self._problem.timing, np.full(len(self._problem.outputs), np.nan)
        latest = time - timing.jitter
        for stamp, outputs in self._samples:
            if latest - timing.gap - _INSTANT <= stamp <= latest + _INSTANT:
                reading = np.where(np.isfinite(outputs), outputs, reading)
        return reading

    def _send(self, time: float, inputs: np.ndarray) -> Command:
        built_up = self._last.speeds + self._last.inputs * (time - self._last.time)
        speeds = np.where(self._ramps & (not self.finished), built_up, inputs)
        if (self._last.speeds != self._problem.rest_input).any():
            self._moved_until = time
        self._last = Command(time, inputs, speeds)
        return self._last

    def _starved(self) -> Abort:
        return Abort(
            "stale_measurements",
            "the feedback law got no measurement in time. Raise timing.gap or timing.lateness.",
        )


def _late(seconds: float, allowed: float) -> Abort:
    return Abort(
        "late",
        f"a command was {seconds:.3f} s late, and the certificate covers {allowed:.3f} s. "
        "Lighten this computer's load, or raise timing.lateness.",
    )
