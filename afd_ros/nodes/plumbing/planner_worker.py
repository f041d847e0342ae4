"""Runs the planner in a process of its own, so that compiling or crashing never stalls the node."""

import math
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any

from afd_ros.engines.select import engine_for
from afd_ros.nodes.launching.processes import python_module
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.model import Problem
from afd_ros.protocol.rounds import Answer, Request, Rounds, answer

_RESTART_DELAY, _PARENT_CHECK = 1.0, 0.2  # seconds
# It is sent to the worker, so it must pickle. It should import JAX only when called.
MakeRounds = Callable[[Problem], Rounds]


def separating(
    time_limit: float | None, budgeted: bool, options: dict[str, Any], problem: Problem
) -> Rounds:
    from afd_ros.nodes.plumbing.precomputed_rounds import PrecomputedRounds
    from afd_ros.planning.planner import Planner

    return PrecomputedRounds(Planner(problem, **options), time_limit, budgeted)


def _serve(pipe: Connection, parent: int, text: str, source: str, make: MakeRounds) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the whole group; the node ends us
    threading.Thread(target=_exit_with, args=[parent], daemon=True).start()
    try:
        problem = parse_problem(text, source).live()
        # Compiling must not make a bridge on the same computer late. No other worker gives way,
        # since on a busy computer it would then miss the end of a pause.
        os.nice(5 * engine_for(problem).compiles)
        rounds = make(problem)
        rounds.prepare()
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
        try:
            found = answer(rounds, request)
        except InputError as error:
            found = Answer(request.test, str(error))
        pipe.send((found, time.perf_counter() - began))


def _exit_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_PARENT_CHECK)
    os._exit(0)


class Worker:
    """Keeps the planning process running.

    `not_ready` is "" once it has compiled. A worker that dies is started again.
    """

    def __init__(self, problem: Problem, make: MakeRounds) -> None:
        self._arguments = os.getpid(), problem.text, problem.source, make
        self._restart_at: float | None = None
        self.deaths, self.refused, self.solve_seconds = 0, False, math.nan
        self._start()

    def _start(self) -> None:
        """Starts a plain process. One of multiprocessing's would load ROS too, and a helper."""
        self._pipe, theirs = multiprocessing.Pipe()
        with theirs, tempfile.TemporaryFile() as arguments:
            pickle.dump(self._arguments, arguments)
            arguments.seek(0)
            self._process = subprocess.Popen(
                [*python_module(__name__), str(theirs.fileno())],
                stdin=arguments,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            )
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
        elif reply is not None:
            found, self.solve_seconds = reply
            return found
        return None

    def _died(self) -> None:
        self.close()
        self.deaths += 1
        self.not_ready = "its worker died, and is being started again."
        self._restart_at = time.monotonic() + _RESTART_DELAY

    def close(self) -> None:
        self._pipe.close()
        self._process.kill()
        self._process.wait()


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])), *pickle.load(sys.stdin.buffer))
