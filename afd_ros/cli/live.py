"""What the commands that move a robot share: nodes, one goal, and a Ctrl-C that stops it."""

import contextlib
import errno
import hashlib
import importlib.util
import os
import re
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.launching.description import NodeSpec
from afd_ros.nodes.launching.processes import Processes
from afd_ros.problem.errors import InputError, shown
from afd_ros.problem.model import Problem
from afd_ros.views.terminal import progress, say

if TYPE_CHECKING:
    from afd_ros.nodes.launching.client import Client

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_COMPILING, _STOPPING, _SILENCE = 900.0, 5.0, 5.0  # seconds
_LOOKING = 1.5  # seconds that it takes to discover a node
_EXPLAINING = 0.7  # seconds that it takes to see a fall
_DRIVERS = ("afd_planner", "afd_baseline", "afd_inspection", "afd_bridge")


def checked_namespace(namespace: str) -> str:
    """Returns the full namespace, once it is valid and ROS is there."""
    if not all(map(importlib.util.find_spec, ("rclpy", "afd_ros.msg"))):
        raise InputError(
            "this command needs ROS 2, which pip brings only on x86_64 Linux. Build with colcon "
            "(docs/install.md)."
        )
    if not re.fullmatch(r"(/[A-Za-z_]\w*)*/?", full := "/" + namespace.strip("/"), re.ASCII):
        raise InputError(
            f"--namespace {shown(namespace)} is not a valid name. Use letters, digits, _ and /."
        )
    return full


def domain() -> str:
    return f"ROS_DOMAIN_ID {os.environ.get('ROS_DOMAIN_ID') or 0}"


def as_text(arguments: object, names: Iterable[str]) -> dict[str, str]:
    """Options as launch arguments."""
    values = {name: getattr(arguments, name, None) for name in names}
    return {name: str(value) for name, value in values.items() if value is not None}


class Session(contextlib.ExitStack):
    """Use it in a `with`. From `drive` on, a signal cancels the goal, and `signalled` has it."""

    def __init__(self, namespace: str) -> None:
        super().__init__()
        self._namespace, self._started = namespace, self.enter_context(Processes(namespace))
        self._roles = ["planner", "pruner", "bridge"]
        self.signalled = self._warned = 0

    def start(self, specs: Iterable[NodeSpec]) -> None:
        """Unless others are there, which might take the goal in their place."""
        from afd_ros.nodes.launching.remote_parameters import Remote

        self._claim_namespace()
        rivals = {f"{self._namespace.rstrip('/')}/{name}" for name in _DRIVERS}
        with Remote(self._namespace) as remote:
            if remote.spin_until(lambda: bool(rivals & {*remote.nodes()}), _LOOKING):
                raise InputError(
                    f"{min(rivals & {*remote.nodes()})} is already running in {domain()}. End its "
                    "launch first, or run `afd test` without --start."
                )
        for spec in specs:
            if spec.role != "visualizer":
                self._started.start(spec)
        self._roles += ["recorder"] * ("recorder" in self._started.running)

    def _claim_namespace(self) -> None:
        """Keeps out a command that starts at the same moment, whose nodes DDS cannot show yet.
        Linux frees an abstract socket's name however its process ends."""
        if sys.platform != "linux":
            return
        number = os.environ.get("ROS_DOMAIN_ID", "").strip().lstrip("0")
        key = hashlib.sha256(f"{number}{self._namespace}".encode()).hexdigest()
        try:
            self.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0afd_ros/{key}")
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise InputError(
                    "another `afd test --start`, `afd inspect` or `afd baseline` is already "
                    f"running in namespace {self._namespace} and {domain()}. Wait for it to end."
                ) from None

    def drive(
        self,
        client: "Client",
        problem: Problem,
        goal: Any,
        wait: float,
        words: Callable[[Any], str],
    ) -> Any:
        """Returns the goal's result.

        `words` describes its feedback. Raises `Abort` if there is none.
        """
        for number in _SIGNALS:
            if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN:  # as by nohup
                before = signal.signal(number, lambda got, _: setattr(self, "signalled", got))
                self.callback(signal.signal, number, before)
        self._await_readiness(client, problem, wait, goal.dry_run)
        with progress("Planning") as show:
            try:
                handle = client.send(goal, lambda feedback: show(words(feedback)))
            except TimeoutError as error:
                raise Abort("planner_lost", f"{error} The test may yet start.") from None
            if not handle.accepted:
                raise Abort("not_ready", "a test is under way. Wait for its verdict.")
            result = handle.get_result_async()
            try:
                self._follow(client, lambda: result.done() or bool(self.signalled))
            finally:
                if not result.done():
                    handle.cancel_goal_async()
                    self._await_stop(client, result)
        if not result.done():
            raise Abort("cancelled", "the planner did not answer the cancellation.")
        if result.result().result.verdict.reason == "driver":  # the pruner may know why
            client.spin_until(lambda: False, _EXPLAINING)
            self._pass_on_warnings(client)
        return result.result().result

    def _await_readiness(
        self, client: "Client", problem: Problem, wait: float, dry_run: bool
    ) -> None:
        """Waits for the nodes, but not long for the robot, which would then set off when nobody
        expects it.
        """
        roles = [role for role in self._roles if not (dry_run and role == "bridge")]
        began = busy = time.monotonic()
        with progress("Waiting for the nodes") as show:
            while True:
                client.spin_until(lambda: False, 0.05)
                self._check_processes()
                self._pass_on_warnings(client)
                now, statuses = time.monotonic(), client.statuses
                if self.signalled:
                    raise Abort("cancelled", "it was cancelled before the robot moved.")
                if "planner" in statuses and statuses["planner"].problem != problem.fingerprint:
                    raise InputError(
                        f"the nodes have loaded another problem than {problem.source}, or it has "
                        "changed since. Name their file, or launch them again."
                    )
                if not dry_run and "bridge" in statuses and statuses["bridge"].emergency_stop:
                    raise Abort("emergency_stop", "the emergency stop is on. Release it first.")
                if not (why := client.not_ready(roles)):
                    return
                starting = self._started.running and not statuses.keys() >= {*roles}
                if (starting or "compiling" in why) and now < began + _COMPILING:
                    busy = now
                if now > busy + wait:
                    raise Abort("not_ready", self._with_remedy(why))
                show(f"Waiting ({why.rstrip('.')})")

    def _pass_on_warnings(self, client: "Client") -> None:
        for warning in client.warnings[self._warned :]:
            say(f"warning: {warning}")
        self._warned = len(client.warnings)

    def _with_remedy(self, why: str) -> str:
        if not why.endswith(" is starting."):
            return why
        return (
            f"{why.removesuffix(' is starting.')} is not running in namespace {self._namespace} "
            f"and {domain()}. Launch the nodes, or check --namespace. If it runs on another "
            "computer, see docs/nodes.md under Two computers."
        )

    def _follow(self, client: "Client", over: Callable[[], bool]) -> None:
        """Gives up on a planner that has died, since it never answers."""
        last, heard = client.statuses["planner"], time.monotonic()
        while not client.spin_until(over, 0.2):
            self._pass_on_warnings(client)
            if (
                status := client.statuses["planner"]
            ) is not last and status.instance == last.instance:
                last, heard = status, time.monotonic()
            if time.monotonic() > heard + _SILENCE:
                raise Abort("planner_lost", "the planner fell silent or restarted during the test.")

    def _await_stop(self, client: "Client", result: Any) -> None:
        before = client.statuses.get("bridge")

        def stopped() -> bool:
            bridge = client.statuses.get("bridge")
            return bridge is None or (bridge is not before and bridge.state != bridge.RUNNING)

        client.spin_until(lambda: result.done() and stopped(), _STOPPING)
        if not stopped():
            say("WARNING: the bridge has not confirmed the stop. Use the emergency stop.")

    def _check_processes(self) -> None:
        for role, process in self._started.running.items():
            if process.poll() is not None:
                log = self._started.log(role).strip()[-2000:]
                if process.returncode == 2:
                    raise InputError(log.rpartition("error: ")[2])
                raise Abort("not_ready", f"the {role} exited with {process.returncode}.\n{log}")
