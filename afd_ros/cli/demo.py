"""`afd demo`: the real nodes as separate processes, with a simulated robot."""

import contextlib
import importlib.util
import signal
import sys
from argparse import Namespace
from typing import Any

from afd_ros.cli import output
from afd_ros.cli.main import FAILED
from afd_ros.engines.select import check_installed
from afd_ros.nodes.launching.dds import claim_domain, confine
from afd_ros.nodes.launching.description import describe
from afd_ros.nodes.launching.processes import Processes
from afd_ros.problem.errors import InputError, NoSafePlan, counted
from afd_ros.problem.loader import load_problem
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.views.terminal import progress, say

_START_TIMEOUT, _TEST_TIMEOUT = 900.0, 3600.0
_LAST_MARKERS = 0.4  # seconds


def demo(arguments: Namespace) -> int:
    problem = load_problem(arguments.problem).live()
    mode = arguments.mode or next((name for name in problem.modes if name != NOMINAL), NOMINAL)
    _check(arguments, problem, mode)
    passed = (
        "problem",
        "seed",
        "feedback",
        "method",
        "objective",
        "device",
        "time_limit",
        "record",
    )
    given = {name: str(value) for name in passed if (value := getattr(arguments, name)) is not None}
    given |= {
        "mode": mode,
        "overrides": " ".join(arguments.set),
        "budget": str((arguments.budget or 0) / 1e3),
    }
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        with contextlib.ExitStack() as stack:
            confine(claim_domain(stack) if arguments.domain is None else arguments.domain)
            processes = stack.enter_context(Processes())
            for spec in describe("simulation", given):
                processes.start(spec)
            verdict, run_record = _diagnose(problem, processes, arguments.seed)
    except OSError as error:
        print(f"error: {error}", file=sys.stderr)  # a node's log has several lines
        return FAILED
    if verdict.reason == "no_safe_plan":
        raise NoSafePlan(verdict.detail)
    if arguments.record:
        say(
            f"Recorded {arguments.record}. Replay it with: "
            f"afd replay {arguments.problem} {arguments.record}"
        )
    output.tell_test(arguments, run_record, mode)
    return FAILED if run_record.aborted else 0


def _check(arguments: Namespace, problem: Problem, mode: str) -> None:
    """Refuses what a node would, before any is started. They all wait for whatever this imports."""
    problem.mode(mode)
    check_installed(problem)
    if problem.robot.lidars:
        raise InputError(
            f"{problem.source}: has a lidar, and the demo has no room for it to see. Use "
            "`afd simulate`, or `afd rover` and `afd test`."
        )
    if arguments.set:
        from afd_ros.simulation.plant import Plant, parse_overrides

        Plant(problem, mode, 0, overrides=parse_overrides(arguments.set))
    output.protect([arguments.problem], arguments.report)
    if arguments.record:
        from afd_ros.recordings.bags.writer import check_new_bag

        check_new_bag(arguments.record)
    if not all(map(importlib.util.find_spec, ("rclpy", "afd_ros.msg"))):
        raise InputError(
            "the demo needs ROS 2, which pip brings only on x86_64 Linux. Build with colcon "
            "(docs/install.md), or run `afd simulate`, which does the same without ROS."
        )


def _diagnose(problem: Problem, processes: Processes, seed: int) -> tuple[Any, Any]:
    from afd_ros.action import Diagnose
    from afd_ros.nodes.launching.client import Client
    from afd_ros.nodes.plumbing.messages import concluded

    def watch() -> None:
        for role, process in processes.running.items():
            if process.poll() is not None:
                log = processes.log(role).strip()[-2000:]
                if process.returncode == 2:
                    raise InputError(log.rpartition("error: ")[2])
                raise ChildProcessError(f"the {role} exited with {process.returncode}.\n{log}")

    with Client(problem, watch) as client:
        with progress("Starting the nodes") as show:

            def ready() -> bool:
                why = client.not_ready(processes.running)
                show(f"Waiting for {why.removesuffix(' is starting.').rstrip('.')}")
                return not why

            if not client.spin_until(ready, _START_TIMEOUT):
                raise TimeoutError(f"gave up waiting for {client.not_ready(processes.running)}")
        with progress("Testing") as show:
            goal = client.send(
                Diagnose.Goal(seed=seed),
                lambda f: show(f"{f.phase.title()}, {counted(len(f.consistent), 'mode')} left"),
            )
            verdict = client.wait_for(goal.get_result_async(), _TEST_TIMEOUT).result.verdict
        with contextlib.suppress(ChildProcessError):
            client.spin_until(lambda: False, _LAST_MARKERS)
        return verdict, concluded(client.tracker.run_record, verdict)
