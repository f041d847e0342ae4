"""`afd replay`."""

import json
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from afd_ros.cli import history, output
from afd_ros.cli.main import BAD_INPUT, FAILED
from afd_ros.cli.replay_jobs import MOST_REPORTED, Job, judged
from afd_ros.cli.replay_summary import Summary
from afd_ros.engines.select import check_installed
from afd_ros.history.store import History
from afd_ros.problem.catalogue import modes_meant
from afd_ros.problem.errors import InputError, printable
from afd_ros.problem.finding import UNTESTED
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import load_problem
from afd_ros.problem.model import NOMINAL
from afd_ros.problem.plan_file import load_plan
from afd_ros.problem.run_record import RunRecord
from afd_ros.recordings.folders import recordings_in
from afd_ros.recordings.stream import Selection
from afd_ros.views import terminal, words
from afd_ros.views.terminal import say

if TYPE_CHECKING:
    from afd_ros.recordings.replay import Replayed


def selection_of(arguments: Namespace) -> Selection:
    if arguments.end <= arguments.begin:
        raise InputError(
            f"--until must be later than --from, got {arguments.end:g} and {arguments.begin:g}."
        )
    return Selection(
        command_topic=arguments.command_topic,
        pose_topics=tuple(arguments.pose_topic),
        imu_topic=arguments.imu_topic,
        wheels_topic=arguments.wheels_topic,
        scan_topic=arguments.scan_topic,
        scan_mount=Pose(*mount) if (mount := getattr(arguments, "scan_mount", None)) else None,
        imu_up=getattr(arguments, "imu_up", None),
        columns=dict(arguments.column),
        run_columns=None
        if arguments.runs is None
        else tuple(filter(None, arguments.runs.split(","))),
        where={column: tuple(values.split(",")) for column, values in arguments.where},
        begin=arguments.begin,
        end=arguments.end,
    )


def replay(arguments: Namespace) -> int:
    problem, selection = load_problem(arguments.problem), selection_of(arguments)
    check_installed(problem)
    if arguments.hold is not None:
        problem = replace(problem, robot=replace(problem.robot, command_hold=arguments.hold))
    if arguments.expect is not None:
        output.check_expected(problem, arguments.expect)
    paths = [p for given in arguments.recordings for p in recordings_in(given, problem, selection)]
    output.protect([arguments.problem, arguments.plan, *paths], arguments.report)
    plan = load_plan(arguments.plan, problem) if arguments.plan else None
    if plan and arguments.begin:
        raise InputError("a plan is judged from its start. Leave out --from or --plan.")
    if arguments.begin and problem.robot.start is not None:
        say(
            f"note: the start is not measured, so the state at {arguments.begin:g} s is taken "
            "to be the file's start."
        )
    store = _history(arguments, len(paths))
    reported: list[tuple[str, RunRecord]] = []
    status, summary = 0, Summary()

    def tell(name: str, run_record: RunRecord, result: "Replayed | None") -> bool:
        """Says whether it met --expect."""
        run_record.robot = arguments.robot or run_record.robot
        run_record.time = arguments.at or run_record.time
        _tell(arguments, name, run_record, result)
        if store:
            say(f"{name}: {history.keep_recorded(store, name, run_record, arguments)}.")
        if arguments.report and len(reported) < MOST_REPORTED:
            reported.append((name, run_record))
        if result is None:
            summary.unjudged(name, "aborted")
            return not arguments.expect
        summary.judged(result)
        if arguments.expect and (why := _disappointment(arguments.expect, result)):
            say(f"{name}: expected {arguments.expect}, but {why}.")
            return False
        return True

    job = Job(problem, selection, plan, arguments.monitor, bool(arguments.report))
    for path, outcomes in zip(paths, judged(job, paths), strict=True):
        try:
            for outcome in outcomes:
                status = max(status, 0 if tell(*outcome) else FAILED)
        except InputError as error:
            if path in arguments.recordings:
                raise
            say(f"error: {error}")  # one bad bag in a folder must not hide the others' verdicts
            summary.unjudged(str(path), "not read")
            status = BAD_INPUT
    if not arguments.json and (len(paths) > 1 or paths != arguments.recordings):
        summary.print()
    if reported:
        output.report(arguments.report, reported, arguments.monitor)
    if len(reported) == MOST_REPORTED:
        say(f"note: a report holds the first {MOST_REPORTED} runs.")
    return status


def _history(arguments: Namespace, recordings: int) -> History | None:
    if arguments.at and recordings > 1:
        raise InputError("--at is the date of one recording. Give them one at a time.")
    if not arguments.keep:
        if arguments.history or arguments.replace:
            raise InputError("--history and --replace go with --keep. Give that too.")
        return None
    if arguments.monitor:
        raise InputError("a history takes each run as a whole. Leave out --monitor or --keep.")
    (store := history.required(arguments)).check_writable()
    output.protect([store.path], arguments.report)
    return store


def _tell(
    arguments: Namespace, name: str, run_record: RunRecord, result: "Replayed | None"
) -> None:
    for note in run_record.notes:
        say(f"note: {name}: {note}.")
    if not arguments.json:
        print(f"{printable(name)}: {result.seconds:.1f} s" if result else f"{printable(name)}:")
        terminal.print_run(run_record, arguments.monitor, arguments.verbose)
        return
    if result is None:
        print(json.dumps({**run_record.to_dict(), "recording": name}), flush=True)
        return
    shown = run_record.verdict or result.verdict
    mild = {"not_ruled_out": shown.not_ruled_out} if shown.not_ruled_out else {}
    watched = {"nominal_until": words.nominal_until(result.verdict), "deaf_to": result.undetectable}
    line = {
        **result.verdict.to_dict(),
        **(watched if arguments.monitor else {}),
        **mild,
        **run_record.particulars(),
        "finding": result.finding.word,
        "reason": result.finding.reason,
        "ruled_out": result.finding.ruled_out,
        "recording": name,
        "notes": run_record.notes,
    }
    print(json.dumps(line), flush=True)


def _disappointment(mode: str, result: "Replayed") -> str:
    problem = result.run_record.problem
    meant = modes_meant(mode, problem.verdict_modes, problem.families)
    fitting = [name for name in meant if name in result.verdict.consistent]
    if not meant:
        return "this file's sensors cannot see that"
    if not fitting:
        return "it was rejected"
    if mode != NOMINAL and NOMINAL in result.verdict.consistent:
        return f"{NOMINAL} fits too"
    if mode == NOMINAL and result.finding.word == UNTESTED:
        return f"the recording does not put it to the test: {result.finding.reason}"
    if {*fitting} <= {*result.blind}:
        return "the recording does not put it to the test"
    return ""
