"""`afd replay` and `afd calibrate`."""

import json
import math
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from afd_ros.cli import output
from afd_ros.cli.main import FAILED
from afd_ros.problem.account import Account
from afd_ros.problem.errors import InputError
from afd_ros.problem.files import write_atomically
from afd_ros.problem.loader import load_problem
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.plan import Plan
from afd_ros.problem.plan_file import load_plan
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Run, Selection
from afd_ros.views import terminal, words
from afd_ros.views.terminal import progress, say

if TYPE_CHECKING:
    from afd_ros.recordings.replay import Replayed

MOST_REPORTED = 12


def _selection(arguments: Namespace) -> Selection:
    if arguments.end <= arguments.begin:
        raise InputError(
            f"--until must be later than --from, got {arguments.end:g} and {arguments.begin:g}."
        )
    return Selection(
        command_topic=arguments.command_topic,
        pose_topics=tuple(arguments.pose_topic),
        imu_topic=arguments.imu_topic,
        columns=dict(arguments.column),
        run_columns=None
        if arguments.runs is None
        else tuple(filter(None, arguments.runs.split(","))),
        where={column: tuple(values.split(",")) for column, values in arguments.where},
        begin=arguments.begin,
        end=arguments.end,
    )


def replay(arguments: Namespace) -> int:
    problem, selection = load_problem(arguments.problem), _selection(arguments)
    if arguments.hold is not None:
        problem = replace(problem, robot=replace(problem.robot, command_hold=arguments.hold))
    if arguments.expect is not None:
        problem.mode(arguments.expect)
    output.protect([arguments.problem, arguments.plan, *arguments.recordings], arguments.report)
    plan = load_plan(arguments.plan, problem) if arguments.plan else None
    if plan and arguments.begin:
        raise InputError("a plan is judged from its start. Leave out --from or --plan.")
    if arguments.begin and problem.robot.start is not None:
        say(
            f"note: the start is not measured, so the state at {arguments.begin:g} s is taken "
            "to be the file's start."
        )
    reported: list[tuple[str, Account]] = []
    status = 0
    for path in arguments.recordings:
        for run in read_runs(path, problem, selection, raw=arguments.monitor):
            if run.aborted:
                output.tell_abort(arguments, run.aborted, run.name)
                status = FAILED if arguments.expect else status
                continue
            keep = bool(arguments.report) and len(reported) < MOST_REPORTED
            result = _judge(run, plan, arguments.monitor, keep)
            _tell(arguments, result)
            reported += [(result.name, result.account)] if keep else []
            if arguments.expect and (why := _disappointment(arguments.expect, result)):
                say(f"{result.name}: expected {arguments.expect}, but {why}.")
                status = FAILED
    if reported:
        output.report(arguments.report, reported, arguments.monitor)
    if len(reported) == MOST_REPORTED:
        say(f"note: a report holds the first {MOST_REPORTED} runs.")
    return status


def _judge(run: Run, plan: Plan | None, monitor: bool, keep: bool) -> "Replayed":
    with progress(f"Replaying {run.name}") as show:
        from afd_ros.recordings.replay import replay as judge

        def report(seconds: float) -> None:
            show(f"Replaying {run.name}, at {seconds:.0f} s")

        return judge(run, plan, monitor=monitor, keep_samples=keep, progress=report)


def _tell(arguments: Namespace, result: "Replayed") -> None:
    for note in result.account.notes:
        say(f"note: {result.name}: {note}.")
    if arguments.json:
        watched = {"nominal_until": words.nominal_until(result.verdict), "deaf_to": result.deaf_to}
        print(
            json.dumps(
                {
                    **result.verdict.to_dict(),
                    **(watched if arguments.monitor else {}),
                    "recording": result.name,
                    "notes": result.account.notes,
                }
            ),
            flush=True,
        )
    else:
        print(f"{result.name}: {result.seconds:.1f} s")
        terminal.print_account(result.account, arguments.monitor, plans=False)


def _disappointment(mode: str, result: "Replayed") -> str:
    fitting = result.verdict.consistent
    if mode not in fitting:
        return "it was rejected"
    if mode != NOMINAL and NOMINAL in fitting:
        return f"{NOMINAL} fits too"
    if mode in result.blind or (mode == NOMINAL and not result.driven):
        return "the recording does not put it to the test"
    return ""


def calibrate(arguments: Namespace) -> None:
    output.protect(arguments.recordings, arguments.output)
    selection, hold = _selection(arguments), arguments.hold or math.inf
    with progress(f"Fitting {arguments.recordings[0]}"):
        from afd_ros.calibration.calibrate import calibrate as fit

        found = fit(
            arguments.recordings, arguments.like, selection, arguments.margin, hold, arguments.track
        )
    write_atomically(arguments.output, found.text)
    print(*found.summary, sep="\n")
    print(
        f"Wrote {arguments.output}. Put your robot's size and room under `safety`, "
        "then run `afd plan` on it."
    )
