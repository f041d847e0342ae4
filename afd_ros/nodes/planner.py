"""The planner serves the `diagnose` action, and keeps the worker that makes the plans."""

import functools
import uuid
from collections.abc import Iterator
from typing import Any

from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from afd_ros import msg
from afd_ros.action import Diagnose
from afd_ros.engines.interface import Options
from afd_ros.engines.select import ignored_options
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.plumbing import diagnostics, problem_node, protocol_messages
from afd_ros.nodes.plumbing.machine_node import MachineNode
from afd_ros.nodes.plumbing.messages import stamped
from afd_ros.nodes.plumbing.planner_worker import MakeRounds, Worker, separating
from afd_ros.nodes.plumbing.problem_node import LATCHED, RELIABLE
from afd_ros.problem.plan import Plan
from afd_ros.problem.plan_file import plan_to_json
from afd_ros.problem.run_record import TIME_LIMIT
from afd_ros.protocol.messages import ABORTED, DIAGNOSES, DRY_RUN, Interrupt, Offer, Tick
from afd_ros.protocol.planner import End, Goal, Planned, PlannerMachine, PlannerSettings, Progress
from afd_ros.protocol.rounds import Request
from afd_ros.views import words

LINGER = 1.5  # seconds for a last goal's result to be fetched, before a node exits


class PlannerNode(MachineNode[PlannerMachine]):
    def __init__(self) -> None:
        super().__init__("planner")
        usual, self._budget = PlannerSettings(), self.setting("budget", 0.0) or None
        settings = PlannerSettings(
            self._budget,
            self.setting("ready_timeout", usual.ready_timeout),
            self.setting("dry_run", usual.dry_run),
        )
        self.machine = PlannerMachine(self.problem, self.instance, settings)
        self._worker = Worker(self.problem, self._rounds())
        self._worker_was = self._worker.not_ready
        self._goal: Any = None  # from its acceptance to its result
        self._outcome: Any = None
        self._map_frame, self._verdict = "", msg.Verdict()

        self._plans = self.create_publisher(msg.Plan, "afd/plan", LATCHED)
        self.create_subscription(msg.Verdict, "afd/verdict", self._on_verdict, LATCHED)
        self.hear(msg.Forecast, "afd/forecast", protocol_messages.forecast_of, RELIABLE)
        self.join()
        self._server = ActionServer(
            self,
            Diagnose,
            "diagnose",
            self._execute,
            goal_callback=self._on_goal,
            handle_accepted_callback=self._on_accepted,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
            callback_group=ReentrantCallbackGroup(),
            result_timeout=60,
        )
        self._diagnose = diagnostics.report(self, self._findings)
        self.every(0.02, self._tick)

    def _rounds(self) -> MakeRounds:
        """Returns what the worker plans with."""
        chosen = Options(**{name: self.setting(name, v) for name, v in Options()._asdict().items()})
        if ignored := ignored_options(self.problem, chosen, self._budget):
            self.keep_warning("options", ignored)
            chosen = Options()
        seconds = self.setting("time_limit", TIME_LIMIT)
        limit = seconds if self.was_given("time_limit") else None
        budgeted = self._budget is not None
        return functools.partial(separating, limit, budgeted, chosen._asdict())

    def not_ready(self) -> str:
        return self._worker.not_ready

    def act(self, action: object) -> None:
        match action:
            case Request():
                self._worker.ask(action)
            case Planned(plan):
                self.get_logger().info(self._summary(plan))
            case Offer():
                self._plans.publish(protocol_messages.offer_message(action, self._map_frame))
            case Progress():
                self._goal.publish_feedback(Diagnose.Feedback(**action._asdict()))
            case End():
                self._outcome.set_result(self._result(action))

    def on_status(self, role: str, message: msg.Status) -> None:
        if role == "pruner":
            self._map_frame = message.header.frame_id
        super().on_status(role, message)

    def _on_verdict(self, message: msg.Verdict) -> None:
        self._verdict = message
        self.feed(protocol_messages.report_of(message))

    def _on_goal(self, _: Any) -> GoalResponse:
        if self._goal is not None:
            self.warn("Rejected a goal: a test is under way. Cancel it, or wait for its verdict.")
            return GoalResponse.REJECT
        return GoalResponse.ACCEPT

    def _on_accepted(self, goal: Any) -> None:
        self._goal = goal
        goal.execute()

    async def _execute(self, goal: Any) -> Any:
        self._outcome = Future(executor=self.executor)
        self.feed(Goal(uuid.uuid4().hex, goal.request.seed, goal.request.dry_run))
        result = await self._outcome
        if goal.is_cancel_requested:
            goal.canceled()
        elif result.verdict.status == ABORTED:
            goal.abort()
        else:
            goal.succeed()
        self._goal = None
        return result

    def _result(self, end: End) -> Any:
        report = end.report
        if report.status in DIAGNOSES:
            verdict = self._verdict  # which has just ended the test, and says more than `report`
        else:
            detail = self._summary(end.plans[0]) if report.status == DRY_RUN else report.detail
            verdict = msg.Verdict(
                test=report.test, status=report.status, reason=report.reason, detail=detail
            )
        verdict = stamped(verdict, self.now(), verdict.header.frame_id)
        return Diagnose.Result(verdict=verdict, plans=[plan_to_json(plan) for plan in end.plans])

    def _answer(self, result: Any, status: str, reason: str, detail: str) -> None:
        """Ends the goal with another outcome than that of the test which gave `result`."""
        header, test = result.verdict.header, result.verdict.test
        result.verdict = msg.Verdict(
            header=header, test=test, status=status, reason=reason, detail=detail
        )
        self._outcome.set_result(result)

    def _summary(self, plan: Plan) -> str:
        sentence = words.plan_sentence(plan, self.problem)
        return " ".join([sentence, *words.caveats(self.problem, plan)])

    def _tick(self) -> None:
        answer, why = self._worker.poll(), self._worker.not_ready
        if self._worker.refused:
            self.refusal = why
        elif why != self._worker_was:
            self._worker_was = why
            self.get_logger().info(f"Not ready: {why}" if why else "Ready.")
            self.beat()
            self._diagnose()
        if self._goal is not None and self._goal.is_cancel_requested:
            self.feed(Interrupt(Abort("cancelled", "the test was cancelled.")))
        if answer is not None:
            self.feed(answer)
        self.feed(Tick())

    def _findings(self) -> Iterator[diagnostics.Finding]:
        worker = self._worker
        values = {
            "solve time (ms)": f"{1e3 * worker.solve_seconds:.1f}",
            "worker pid": str(worker.pid),
            "worker deaths": str(worker.deaths),
            "not ready": worker.not_ready,
        }
        if not worker.not_ready:
            yield "Planner", diagnostics.OK, "Ready", values
        elif worker.deaths:
            yield "Planner", diagnostics.ERROR, "Worker failed", values
        else:
            yield "Planner", diagnostics.WARN, "Compiling", values

    def wind_down(self) -> None:
        super().wind_down()
        if self._goal is not None:
            for _ in range(10):  # lets the action's result go out
                self.executor.spin_once(timeout_sec=0.02)
        self._worker.close()


def main() -> None:
    problem_node.run(PlannerNode)


if __name__ == "__main__":
    main()
