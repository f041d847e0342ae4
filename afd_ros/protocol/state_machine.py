"""Defines what the three machines share: events in, actions out, and heartbeats."""

import math
from collections import deque
from typing import Any

from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.model import Problem
from afd_ros.protocol.messages import ROLES, Beat, Now, Readiness, State, Status

BEAT = 0.2  # seconds between heartbeats
TIMEOUT = 1.0  # seconds without one, after which a peer is lost
HANDSHAKE = 3.0  # seconds for a peer to join a test, or for a verdict to arrive
_ALTERNATIONS = 6  # of two instances' heartbeats; a restart and its late messages make fewer


class Peer:
    """Represents another machine, as its latest heartbeat shows it."""

    def __init__(self, role: str, fingerprint: str) -> None:
        self._role, self._fingerprint = role, fingerprint
        self.status, self._heard = Status(role), -math.inf
        self._restarted_in: str | None = None
        self._changes: deque[float] = deque(maxlen=_ALTERNATIONS)  # of instance, by when

    def hear(self, status: Status, now: Now) -> None:
        if status.instance != self.status.instance:
            self._changes.append(now.steady)
            self._restarted_in = self.status.test or self._restarted_in
        self.status, self._heard = status, now.steady

    def silence(self, now: Now) -> float:
        return now.steady - self._heard

    def unheard(self, now: Now) -> str:
        if self.silence(now) > TIMEOUT:
            return f"the {self._role} is not running. Start it in the same namespace and domain."
        if len(self._changes) == _ALTERNATIONS and now.steady < self._changes[0] + 2 * TIMEOUT:
            return f"more than one {self._role} is running in this namespace. End all but one."
        return ""

    def not_ready(self, now: Now) -> str:
        if why := self.unheard(now):
            return why
        if self.status.problem != self._fingerprint:
            return f"the {self._role} has loaded another problem. Give every node the same file."
        return self.status.not_ready and f"the {self._role} is not ready: {self.status.not_ready}"

    def check_alive(self, now: Now) -> None:
        if self.silence(now) > TIMEOUT:
            raise self.lost()

    def check(self, test: str, now: Now) -> None:
        """Raises `Abort` unless the instance that joined `test` is alive and stands by it."""
        self.check_alive(now)
        if self._restarted_in == test:
            detail = f"the {self._role} restarted during the test, or a second one is running."
            raise Abort(f"{self._role}_lost", detail)
        if self.status.test != test:
            raise self.lost()
        if self.status.state == State.ABORTED:
            raise Abort(self.status.reason, self.status.detail)

    def lost(self) -> Abort:
        return Abort(
            f"{self._role}_lost", f"the {self._role} fell silent or restarted during the test."
        )


class Machine:
    """Turns events into actions, for one role of the protocol.

    It reads no clock, and does no I/O. A host calls `handle`, and does the actions in order.

    `instance` must differ after a restart.
    """

    def __init__(self, role: str, problem: Problem, instance: str) -> None:
        self.problem, self.status = problem, Status(role, instance, problem.fingerprint)
        self._peers = {peer: Peer(peer, problem.fingerprint) for peer in ROLES if peer != role}
        self._now, self._host_not_ready = Now(-math.inf, 0), ""
        self._actions: list[Any] = []

    def handle(self, event: object, now: Now) -> list[Any]:
        self._now, self._actions = now, []
        try:
            if isinstance(event, Beat):
                self._announce()
            elif isinstance(event, Readiness):
                self._host_not_ready = event.not_ready
            else:
                if isinstance(event, Status):
                    self._peers[event.role].hear(event, now)
                self._on(event)
        except Abort as abort:
            self._abort(abort)
        return self._actions

    def _on(self, event: object) -> None:
        """Handles one event, and raises `Abort` to end the test."""
        raise NotImplementedError

    def _abort(self, abort: Abort) -> None:
        """Ends the test, if there is one."""
        raise NotImplementedError

    def _not_ready(self) -> str:
        return self._host_not_ready

    def _do(self, action: object) -> None:
        self._actions.append(action)

    def _announce(self, **changes: Any) -> None:
        self.status = self.status._replace(**changes, not_ready=self._not_ready())
        self._do(self.status)
