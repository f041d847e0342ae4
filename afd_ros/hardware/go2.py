"""Drives the Unitree Go2 through the SDK's SportClient."""

import logging
import math
import re
import threading
import time
from collections.abc import Callable
from typing import Any

from afd_ros.hardware.go2_states import LOCOMOTION, unfit
from afd_ros.hardware.plan_player import Abort
from afd_ros.hardware.poses import RawPose
from afd_ros.hardware.stamps import from_stamp
from afd_ros.hardware.twist import Speeds, TwistMap
from afd_ros.problem.cascade import longest_lag
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem

LIMITS = Speeds(forward=2.5, sideways=1.0, turn=4.0)
STATE_TOPIC, LOW_STATE_TOPIC = "rt/sportmodestate", "rt/lowstate"
_BACKLOG = 500  # low states, which is a second's worth
_MOVING = 0.05  # m/s or rad/s
_SILENCE = 0.5
_INSISTING = 10.0  # seconds for which an unconfirmed stop is repeated
_NOTICING, _IN_A_ROW = 0.06, 3  # seconds and states that it takes to see it move
_log = logging.getLogger(__name__)


def connect(domain: int, interface: str) -> None:
    """Starts the SDK's DDS participant. Left to itself it would pick a network interface."""
    if not interface:
        raise InputError(
            "go2_interface is empty. Name the interface that the Go2 is on, such as eth0."
        )
    try:
        from unitree_sdk2py.core import channel
    except ImportError as error:
        raise InputError(f"the Unitree SDK is missing ({error}). See docs/go2.md.") from None
    # The SDK has Cyclone DDS trace its configuration to a file. Up to 0.10.4, that aborts the
    # process if Cyclone was built with _FORTIFY_SOURCE=3, as Ubuntu 24.04 builds its packages.
    channel.ChannelConfigHasInterface = re.sub(
        r"<Tracing\b.*?</Tracing>", "", channel.ChannelConfigHasInterface, flags=re.DOTALL
    )
    try:
        channel.ChannelFactoryInitialize(domain, interface)
    except Exception:  # the SDK raises nothing narrower
        raise InputError(
            f"the Unitree SDK cannot use interface {interface!r} in domain {domain}. "
            "Check the name "
            "with `ip link`, and run ROS on Fast DDS or in another domain."
        ) from None


class LowStateReader:
    """Reads rt/lowstate in batches. It has no writer, so it can never command a motor."""

    def __init__(self, domain: int, interface: str) -> None:
        connect(domain, interface)
        from cyclonedds.domain import DomainParticipant
        from cyclonedds.qos import Policy, Qos
        from cyclonedds.sub import DataReader
        from cyclonedds.topic import Topic
        from unitree_sdk2py.idl.unitree_go.msg.dds_ import LowState_

        # The SDK's own subscriber keeps one sample, and loses the others whenever Python is busy.
        # This one is in the domain that `connect` made, and so on the same interface.
        self._type, participant = LowState_, DomainParticipant(domain)
        topic, qos = Topic(participant, LOW_STATE_TOPIC, LowState_), Policy.History.KeepLast
        self._reader = DataReader(participant, topic, Qos(qos(_BACKLOG)))

    def take(self) -> list[Any]:
        return [each for each in self._reader.take(_BACKLOG) if isinstance(each, self._type)]


class Go2:
    """Sends speeds to a Go2, and watches its state.

    Every SDK call runs on a thread of its own, since one can block for over a second.

    `on_state` gets each state's stamp in nanoseconds and its pose, on a thread of the SDK's.
    """

    def __init__(
        self,
        problem: Problem,
        domain: int,
        interface: str,
        settle: float,
        on_state: Callable[[int, RawPose], None],
    ) -> None:
        twist = TwistMap(problem)
        steady = [0.0 if ramp else 1.0 for ramp in twist.ramps]
        fastest = twist.to_speeds((abs(problem.input_limits).max(0) * steady).tolist())
        if any(speed > limit for speed, limit in zip(fastest, LIMITS, strict=True)):
            raise InputError(f"{problem.source}: `inputs` exceed the Go2's {LIMITS}. Narrow them.")
        connect(domain, interface)
        from unitree_sdk2py.core.channel import ChannelSubscriber
        from unitree_sdk2py.go2.sport.sport_client import SportClient
        from unitree_sdk2py.idl.unitree_go.msg.dds_ import SportModeState_

        self._settle, self._on_state = settle, on_state
        self._heard, self._standing_since, self._asked_at = -math.inf, math.inf, math.inf
        self._moving, self._failure = 0, ""
        self._unfit = "it has reported no state yet."
        self._response_time = problem.delay[1] + longest_lag(problem) + _NOTICING
        self._wanted: Speeds | None = None
        self._halt = self._busy = self._unconfirmed = False
        self._insist_until = -math.inf
        self._changed, self._reporting = threading.Condition(), threading.Lock()
        self._client = SportClient()
        self._client.SetTimeout(0.5)
        self._client.Init()
        self._states = ChannelSubscriber(STATE_TOPIC, SportModeState_)
        self._states.Init(self._hear)
        threading.Thread(target=self._call_sdk, name="go2", daemon=True).start()

    def not_ready(self) -> str:
        """Says why a test cannot start now, or "" if it can."""
        now = time.monotonic()
        if now - self._heard > _SILENCE:
            return (
                f"nothing on {STATE_TOPIC}. Check the cable, "
                "go2_interface and that sport mode is on."
            )
        if self._unconfirmed and now < self._insist_until:  # a Move would wait behind that call
            return "the Go2 has not confirmed the last stop yet."
        if why := self._unfit:
            return f"the Go2 is not standing ready to walk: {why}"
        if (wait := self._standing_since + self._settle - now) > 0:
            return f"the Go2 ignores Move just after standing up. Wait {wait:.0f} s more."
        return ""

    def begin(self) -> None:
        self._asked_at, self._moving, self._failure = math.inf, 0, ""

    def send(self, speeds: Speeds) -> None:
        if not all(abs(speed) <= limit for speed, limit in zip(speeds, LIMITS, strict=True)):
            raise Abort(
                "driver", f"{speeds} is outside the Go2's limits, which the SDK does not check."
            )
        if max(map(abs, speeds)) > 2 * _MOVING:
            self._asked_at = min(self._asked_at, time.monotonic())
        with self._changed:
            self._wanted, self._halt = speeds, False
            self._changed.notify_all()

    def check(self, ending: bool) -> None:
        """Raises `Abort` if the robot cannot be said to have had our commands."""
        if self._failure:
            raise Abort("driver", self._failure)
        if time.monotonic() - self._heard > _SILENCE:
            raise Abort("stale_measurements", f"the Go2 has fallen silent on {STATE_TOPIC}.")
        if why := self._unfit:
            raise Abort("driver", f"the Go2 is no longer standing ready to walk: {why}")
        waited = time.monotonic() - self._asked_at
        if self._moving < _IN_A_ROW and waited > (0.0 if ending else self._response_time):
            raise Abort(
                "not_responding",
                "the Go2 took Move without starting to walk within timing.delay, as it does after "
                "standing up. This says nothing of its actuators. Wait and try again, "
                "or calibrate.",
            )

    def halt(self) -> None:
        with self._changed:
            self._wanted, self._halt = Speeds(), True
            self._insist_until = time.monotonic() + _INSISTING
            self._changed.notify_all()

    def close(self) -> None:
        """Waits for a halt to go out. After it, `on_state` is not called again."""
        with self._reporting:
            self._on_state = lambda *_: None
        with self._changed:
            self._changed.wait_for(lambda: self._wanted is None and not self._busy, timeout=2.0)

    def _hear(self, state: Any) -> None:
        self._heard = now = time.monotonic()
        why = unfit(state.mode, state.error_code, state.body_height)
        if why or self._unfit:
            self._standing_since = now
        self._unfit = why
        moving = max(abs(state.velocity[0]), abs(state.velocity[1]), abs(state.yaw_speed)) > _MOVING
        if self._moving < _IN_A_ROW:
            responding = now > self._asked_at and (moving or state.mode == LOCOMOTION)
            self._moving = self._moving + 1 if responding else 0
        w, x, y, z = state.imu_state.quaternion
        px, py, pz = state.position
        with self._reporting:
            self._on_state(from_stamp(state.stamp), (px, py, pz, x, y, z, w))

    def _halt_again(self) -> None:
        """Repeats the stop.

        A robot that comes back from a freeze may have kept an old Move and lost the stop.
        """
        with self._changed:
            if self._wanted is None and time.monotonic() < self._insist_until:
                self._wanted = Speeds()
        time.sleep(0.05)

    def _call_sdk(self) -> None:
        while True:
            with self._changed:
                self._busy = False
                self._changed.notify_all()
                self._changed.wait_for(lambda: self._wanted is not None)
                speeds, halt = self._wanted or Speeds(), self._halt
                self._wanted, self._busy = None, True
            # Move needs no reply, so the zero goes out even if StopMove then blocks.
            fault = _fault_of(self._client.Move, *map(float, speeds))
            if halt and (fault := _fault_of(self._client.StopMove) or fault):
                _log.warning("The Go2 did not confirm the stop (%s). Use the remote.", fault)
                self._halt_again()
            elif fault:
                self._failure = f"the Go2 did not take Move ({fault}). Check the link."
            self._unconfirmed = halt and bool(fault)


def _fault_of(call: Callable[..., int], *arguments: float) -> str:
    try:
        return f"code {code}" if (code := call(*arguments)) else ""
    except Exception as error:  # the thread must live to send the next stop
        return repr(error)
