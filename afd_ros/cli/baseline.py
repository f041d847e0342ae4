"""`afd baseline`: what baseline.launch.py and its goal do, in one command."""

import json
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from afd_ros.calibration.baseline import CALIBRATED, BaselineSettings
from afd_ros.cli.live import Session, as_text, checked_namespace
from afd_ros.cli.main import FAILED, NO_SAFE_PLAN
from afd_ros.hardware.plan_player import Abort
from afd_ros.nodes.launching.baseline_description import BASELINE, describe_baseline
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.problem.progress import reached
from afd_ros.views import terminal, words
from afd_ros.views.terminal import say

_CALIBRATING = 20.0  # seconds, for the time left


def baseline(arguments: Namespace) -> int:
    namespace = checked_namespace(arguments.namespace)
    from afd_ros.action import Diagnose
    from afd_ros.nodes.launching.client import Client
    from afd_ros.protocol.messages import DRY_RUN

    specs = describe_baseline(as_text(arguments, BASELINE) | listed(arguments))
    robot = BaselineSettings(**json.loads(specs[0].parameters["settings"]))
    problem = robot.problem()
    say(robot.bounds())
    whole = robot.seconds + _CALIBRATING + robot.kind.priors.test_seconds
    with Session(namespace) as session:
        session.start(specs)
        client = session.enter_context(Client(problem, namespace=namespace))
        goal = Diagnose.Goal(dry_run=arguments.dry_run)
        try:
            result = session.drive(client, problem, goal, arguments.wait, in_words(whole))
            if (verdict := result.verdict).status not in (CALIBRATED, DRY_RUN):
                raise Abort(verdict.reason, verdict.detail)
        except Abort as abort:
            for line in f"Aborted, so no file was written. {abort}".splitlines():
                say(line)
            if session.signalled:
                return 128 + session.signalled
            return NO_SAFE_PLAN if abort.reason == "no_safe_plan" else FAILED
    print(verdict.detail)
    if verdict.status == DRY_RUN:
        plan = plan_from_json(result.plans[0], problem)
        terminal.print_table(words.input_table(plan, list(problem.robot.twist)))
        print("A dry run: the robot was not driven.")
    return 0


def listed(arguments: Namespace) -> dict[str, str]:
    """Returns the options that have several numbers, as launch arguments."""
    space = dict(zip(("length", "width"), map(str, arguments.space or ()), strict=False))
    return space | {"scan_mount": " ".join(map(str, arguments.scan_mount or ()))}


def in_words(seconds: float) -> Callable[[Any], str]:
    """Returns what words the feedback of a drive that should take about that long."""
    began: list[float] = []

    def worded(feedback: Any) -> str:
        began.extend([] if began else [time.monotonic()])
        reached((time.monotonic() - began[0]) / seconds)
        return feedback.phase.title() + f" round {feedback.round}" * bool(feedback.round)

    return worded
