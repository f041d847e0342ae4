"""The planner's JAX process, so that compiling, searching or crashing never stalls the node."""

import multiprocessing
import os
import signal
import threading
import time
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

from afd_ros.problem.errors import InputError, NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Belief, Plan

_RESTART_DELAY = 1.0


class Request(NamedTuple):
    """For a first plan, or with `last` and `belief` for the one after `last`."""

    test: str
    seed: int
    budget: float | None
    origin: Pose
    last: Plan | None = None
    belief: Belief | None = None
    seconds_left: float = 0.0


class Answer(NamedTuple):
    test: str
    result: Plan | str  # or why there is none
    seconds: float


def _serve(pipe: Connection, text: str, source: str, options: dict[str, Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the node ends us
    os.nice(5)  # compiling must not make a bridge on the same computer late
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    from afd_ros.diagnosis.rounds import next_round
    from afd_ros.planning.planner import Planner

    try:
        planner = Planner(parse_problem(text, source).live(), **options)
        planner.prepare()
    except InputError as error:
        pipe.send(str(error))
        return
    pipe.send("")
    while True:
        try:
            request: Request = pipe.recv()
        except (EOFError, OSError):
            return
        began = time.perf_counter()
        result: Plan | str
        try:
            if request.last is None or request.belief is None:
                result = planner.plan(
                    seed=request.seed, budget=request.budget, origin=request.origin
                )
            else:
                result = next_round(
                    planner,
                    request.last,
                    request.belief,
                    request.seconds_left,
                    request.seed,
                    request.budget,
                )
        except (NoSafePlan, InputError) as error:
            result = str(error)
        pipe.send(Answer(request.test, result, time.perf_counter() - began))


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(0)


class Worker:
    """`not_ready` is "" once it has compiled. A worker that dies is started again."""

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        self._arguments = problem.text, problem.source, options
        self._restart_at: float | None = None
        self.deaths, self.refused = 0, False
        self._start()

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, *self._arguments), daemon=True)
        self._process.start()
        theirs.close()
        self.not_ready, self._restart_at = "it is compiling.", None

    @property
    def pid(self) -> int | None:
        return self._process.pid

    def ask(self, request: Request) -> None:
        try:
            self._pipe.send(request)
        except OSError:
            self._died()

    def poll(self) -> Answer | None:
        if self._restart_at is not None:
            if time.monotonic() >= self._restart_at:
                self._start()
            return None
        try:
            reply = self._pipe.recv() if not self.refused and self._pipe.poll() else None
        except (EOFError, OSError):
            self._died()
            return None
        if isinstance(reply, str):
            self.not_ready, self.refused = reply, bool(reply)
            return None
        return reply

    def _died(self) -> None:
        self.close()
        self.deaths += 1
        self.not_ready = "its worker died, and is being started again."
        self._restart_at = time.monotonic() + _RESTART_DELAY

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.join()
