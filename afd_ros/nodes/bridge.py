"""The bridge: plays certified plans on the robot, and stops it whatever breaks."""

import math
import time
from collections.abc import Iterator

import numpy as np
from rclpy.event_handler import SubscriptionEventCallbacks
from std_msgs.msg import Bool

from afd_ros import msg
from afd_ros.msg import Status
from afd_ros.nodes import base, diagnostics, heartbeat, topics
from afd_ros.nodes.base import ANY_PUBLISHER, KEPT, LATCHED, RELIABLE, from_stamp, to_stamp
from afd_ros.nodes.dds import uses_shared_memory
from afd_ros.nodes.drivers import make_driver
from afd_ros.nodes.heartbeat import EMERGENCY, Heartbeat, Peer
from afd_ros.nodes.messages import stamped
from afd_ros.problem.errors import InputError
from afd_ros.problem.plan import Plan, outside
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.robots.clock import ClockWatch
from afd_ros.robots.player import SENDING, TICK, Abort, Command, Player

HALT_SECONDS = 0.3  # of repeated zeros, since one message can be lost
_LONGEST_SIMULATED_TICK = 0.5


class Bridge(base.ProblemNode):
    def __init__(self) -> None:
        super().__init__("bridge")
        timing = self.problem.timing
        self._measurement_timeout = max(self.setting("measurement_timeout", 0.5), 2 * timing.gap)
        self._plan_timeout = self.setting("plan_timeout", 1.0)
        # A ramp's delay has room for a whole late tick, of which a timely one uses little.
        self._sending = max(SENDING, self.problem.delay[1] - timing.delay[1])
        self._dry_run = self.setting("dry_run", False)
        self._coasting = self.problem.delay[1] + timing.stop + 5 * timing.lag[1]
        self._driver = make_driver(self)
        self._offer: tuple[msg.Plan, Plan, float] | None = None
        self._player: Player | None = None
        self._tests_seen: set[str] = set()
        self._epoch = self._last_stamp = 0
        self._speeds = self.problem.rest_input
        self._halted_at = self._ticked = -math.inf
        self._emergency = False
        self._clock_watch = ClockWatch(self.now, _LONGEST_SIMULATED_TICK if self.sim_time else None)
        self._reading = np.full(len(self.problem.outputs), np.nan)
        self._reading_test, self._heard = "", np.full(len(self._reading), -np.inf)

        self._heartbeat = Heartbeat(self, self._not_ready)
        self._status = self._heartbeat.status
        self._applied = self.create_publisher(msg.Sample, "afd/applied", KEPT)
        self.create_subscription(msg.Plan, "afd/plan", self._on_plan, LATCHED)
        self.create_subscription(msg.Verdict, "afd/verdict", self._on_verdict, LATCHED)
        self.create_subscription(msg.Sample, "afd/measurements", self._on_measurement, RELIABLE)
        # These hear any publisher, lose nothing of a reliable one, and get an old, latched stop.
        stop_topic = topics.checked(self, self.setting("emergency_stop_topic", "emergency_stop"))
        quiet = SubscriptionEventCallbacks(use_default_callbacks=False)
        for qos in (ANY_PUBLISHER, RELIABLE, LATCHED):
            self.create_subscription(
                Bool, stop_topic, self._on_emergency, qos, event_callbacks=quiet
            )
        self._planner, self._pruner = Peer(self, "planner"), Peer(self, "pruner")
        diagnostics.report(self, self._findings)
        self.every(min(TICK, timing.lateness / 2 or TICK), self._tick)
        if uses_shared_memory():
            self.warn(
                "Fast DDS is using shared memory, in which a frozen subscriber can hold back a "
                "stop for seconds. Set it up for UDP alone: see Stopping in docs/nodes.md."
            )

    def _not_ready(self) -> str:
        if self._dry_run:
            return "it was started with dry_run, and never drives."
        if self._emergency:
            return "the emergency stop is on. Publish false on its topic to release it."
        if time.monotonic() < self._halted_at + HALT_SECONDS + self._coasting:
            return "the robot is still coming to rest."
        # DDS finds each pair of nodes in its own time, and a plan would not wait for that.
        return self._driver.not_ready() or self._pruner.unheard() or self._planner.unheard()

    def _findings(self) -> Iterator[diagnostics.Finding]:
        status = self._status
        values = {"state": status.state, "reason": status.reason, "not ready": status.not_ready}
        level = (
            diagnostics.ERROR
            if self._emergency
            else diagnostics.OK
            if status.ready
            else diagnostics.WARN
        )
        yield "Driver", level, "Ready" if status.ready else "Not ready", values

    def _on_plan(self, message: msg.Plan) -> None:
        if message.bridge != self._status.instance:
            if message.bridge:
                self.warn("Refused a plan that is left over from before this bridge started.")
            return
        try:
            plan = self._checked(message)
        except Abort as abort:
            self._refuse(message.test, abort)
            return
        if self._player is None:
            self._offer = message, plan, time.monotonic()
        else:
            self._player.queue(plan)
            self._heartbeat.update(plans=plan.round + 1)

    def _checked(self, message: msg.Plan) -> Plan:
        try:
            plan = plan_from_json(message.json, self.problem, "the plan")
        except InputError as error:
            raise Abort("plan_refused", str(error)) from None
        if abs(age := (self.now() - from_stamp(message.header.stamp)) / 1e9) > self._plan_timeout:
            raise Abort(
                "plan_refused", f"the plan is stale by {age:.1f} s. Check that the clocks agree."
            )
        if self._player is None:
            follows = plan.round == 0 and message.test not in self._tests_seen
        else:
            last = self._player.plan
            follows = (message.test, plan.round, plan.origin) == (
                self._status.test,
                last.round + 1,
                last.origin,
            )
        if not follows:
            raise Abort(
                "plan_refused", "the plan has been played already, or does not follow the last."
            )
        return plan

    def _refuse(self, test: str, abort: Abort) -> None:
        self.warn(f"Refused a plan: {abort.detail}")
        if self._player is not None and test == self._status.test:
            self._stop(abort)
        elif self._player is None and test not in self._tests_seen:
            self._tests_seen.add(test)
            self._offer = None
            self._heartbeat.update(
                test=test, state=Status.ABORTED, reason=abort.reason, detail=abort.detail
            )

    def _on_verdict(self, verdict: msg.Verdict) -> None:
        if self._player is None or verdict.test != self._status.test:
            return
        if verdict.status == msg.Verdict.ABORTED:
            self._stop(Abort(verdict.reason, verdict.detail))
        elif verdict.status != msg.Verdict.TESTING or not verdict.consistent:
            self._stop(None)

    def _on_measurement(self, sample: msg.Sample) -> None:
        if len(sample.values) != len(self._reading):
            return
        values = np.array(sample.values)
        if sample.test != self._reading_test:
            self._reading_test, self._reading[:] = sample.test, np.nan
        measured = np.isfinite(values)
        self._reading[measured], self._heard[measured] = values[measured], time.monotonic()
        if self._player is not None and sample.test == self._status.test:
            self._player.measured((from_stamp(sample.header.stamp) - self._epoch) / 1e9, values)

    def _on_emergency(self, message: Bool) -> None:
        changed, self._emergency = self._emergency != message.data, message.data
        if self._emergency and self._player is not None:
            self._stop(EMERGENCY)
        elif self._emergency and self._offer is not None:
            self._refuse(self._offer[0].test, EMERGENCY)
        if changed:
            self._heartbeat.update(emergency_stop=self._emergency)

    def _tick(self) -> None:
        jump, previous, self._ticked = self._clock_watch.jump(), self._ticked, time.monotonic()
        if self._offer is not None:
            self._consider(*self._offer)
        elif self._player is not None:
            try:
                if jump:
                    raise Abort("clock_jump", f"the clock jumped by {jump:+.2f} s.")
                # After a stall of its own, every peer would wrongly seem to have fallen silent.
                if (stall := self._ticked - previous) > self._measurement_timeout:
                    raise Abort("late", f"the bridge was held up for {stall:.1f} s.")
                self._drive(self._player, self.now())
            except Abort as abort:
                self._stop(abort)
        elif time.monotonic() < self._halted_at + HALT_SECONDS:
            self._send_halt()

    def _consider(self, message: msg.Plan, plan: Plan, since: float) -> None:
        """Starts once the planner stands by the plan and the pruner is ready to judge it."""
        planner, pruner, test = self._planner.status, self._pruner.status, message.test
        agreed = (planner.test, planner.state, pruner.test, pruner.plans) == (
            test,
            Status.RUNNING,
            test,
            1,
        )
        measured = self._reading_test == test and not np.isnan(self._reading).any()
        try:
            if time.monotonic() - since > self._plan_timeout:
                raise Abort(
                    "plan_refused",
                    "the planner, the pruner and a measurement did not confirm the plan in time.",
                )
            if not (agreed and measured):
                return
            if why := self._not_ready():
                raise Abort("emergency_stop" if self._emergency else "not_ready", why)
            self._check_peers(test)
            fits = not outside(plan.start_boxes, self._reading, self.problem.wraps).any(1).all()
            if not fits or tuple(pruner.origin) != plan.origin:
                raise Abort(
                    "wrong_start",
                    "the plan was made for another start than "
                    f"{np.round(self._reading, 3).tolist()}. "
                    "Put the robot at its start and keep it still, or set robot.start to measured.",
                )
        except Abort as abort:
            self._refuse(test, abort)
            return
        self._offer = None
        self._tests_seen.add(test)
        self._driver.begin()
        self._speeds = self.problem.rest_input
        self._heartbeat.update(test=test, state=Status.RUNNING, reason="", detail="", plans=1)
        self._epoch = self._last_stamp = self.now()
        self._player = Player(self.problem, plan, 0.0)
        try:
            self._drive(self._player, self._epoch)
        except Abort as abort:
            self._stop(abort)

    def _check_peers(self, test: str) -> None:
        self._planner.check(test)
        self._pruner.check(test)
        if (age := time.monotonic() - self._heard.min()) > self._measurement_timeout:
            # Measurements come through the pruner, so its death shows here first.
            if self._pruner.silence > 2 * heartbeat.BEAT:
                raise Abort("pruner_lost", "the pruner fell silent during the test.")
            output = list(self.problem.outputs)[self._heard.argmin()]
            raise Abort("stale_measurements", f"{output} has not been measured for {age:.1f} s.")

    def _drive(self, player: Player, now: int) -> None:
        self._check_peers(self._status.test)
        self._driver.check(ending=False)
        if self._planner.status.state == Status.FINISHED:
            self._stop(None)
            return
        for command in player.tick((now - self._epoch) / 1e9):
            self._last_stamp = self._epoch + round(command.time * 1e9)
            self._driver.send(command, self._last_stamp)
            taken = (self.now() - self._last_stamp) / 1e9
            self._report(command)
            changed, self._speeds = (command.speeds != self._speeds).any(), command.speeds
            if changed and not self.problem.timing.ideal and taken > self._sending:
                raise Abort(
                    "late",
                    f"sending a command took {taken:.3f} s, more than its share of timing.delay.",
                )
        if player.finished:
            self._stop(None)

    def _report(self, command: Command) -> None:
        sample = msg.Sample(test=self._status.test, values=command.inputs.tolist())
        self._applied.publish(stamped(sample, self._last_stamp))

    def _send_halt(self) -> Command:
        rest = Command(0.0, self.problem.rest_input, self.problem.rest_input)
        self._driver.halt(rest, self._last_stamp if self.problem.timing.ideal else self.now())
        return rest

    def _stop(self, abort: Abort | None) -> None:
        finished = self._player is not None and self._player.finished
        self._player, self._halted_at = None, time.monotonic()
        if not (finished or self.problem.timing.ideal):
            self._last_stamp = max(self._last_stamp, self.now())
        rest = self._send_halt()
        if not finished:
            self._report(rest)
        try:
            if abort is None:
                self._driver.check(ending=True)
        except Abort as found:
            abort = found
        if abort is None:
            self._heartbeat.update(state=Status.FINISHED, end=to_stamp(self._last_stamp))
        else:
            self.warn(f"Stopped the robot. {abort}")
            self._heartbeat.update(state=Status.ABORTED, reason=abort.reason, detail=abort.detail)

    def recover(self, error: Exception) -> None:
        self._offer = None
        if self._player is not None:
            self._stop(Abort("internal_error", f"the bridge failed with {error!r}."))

    def wind_down(self) -> None:
        if self._player is not None:
            self._stop(Abort("shutdown", "the bridge was told to exit."))
        while time.monotonic() < self._halted_at + HALT_SECONDS:
            time.sleep(TICK)
            self._send_halt()
        self._driver.close()


def main() -> None:
    base.run(Bridge)


if __name__ == "__main__":
    main()
