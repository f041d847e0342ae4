"""`afd test`: one diagnosis of a robot, through the nodes."""

import json
from argparse import Namespace
from datetime import datetime
from pathlib import Path
from typing import Any

from afd_ros.cli import history, output
from afd_ros.cli.live import Session, as_text, checked_namespace, domain
from afd_ros.cli.main import FAILED, FAULT_FOUND, NO_SAFE_PLAN
from afd_ros.hardware.plan_player import Abort
from afd_ros.history.store import NO_HISTORY
from afd_ros.nodes.launching.description import NodeSpec, describe
from afd_ros.problem.catalogue import modes_meant
from afd_ros.problem.errors import InputError
from afd_ros.problem.finding import UNDECIDED, finding_of
from afd_ros.problem.loader import load_problem
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import with_starts
from afd_ros.problem.plan_file import plan_from_json
from afd_ros.problem.progress import reached
from afd_ros.problem.run_record import RunRecord, robot_name
from afd_ros.problem.verdict import Verdict
from afd_ros.views import terminal
from afd_ros.views.terminal import progress, say

INCONCLUSIVE = 3
_FOR_OWN_NODES = [
    "params_file",
    "record",
    "time_limit",
    "command_topic",
    "final_command_topic",
    "go2_interface",
    "go2_domain",
]
_STRAGGLERS = 0.3  # seconds for the last samples, which a report draws


def test(arguments: Namespace) -> int:
    namespace = checked_namespace(arguments.namespace)
    _check(arguments)
    problem = load_problem(arguments.problem).live() if arguments.problem else None
    problem = problem or _problem_of_nodes(namespace, arguments.wait)
    expected = None if arguments.expect is None else expected_modes(problem, arguments.expect)
    store = None if arguments.dry_run else history.opened(arguments)
    sources = problem.source, arguments.params_file, store.path if store else None
    output.protect(sources, arguments.report)
    with Session(namespace) as session:
        if arguments.start:
            session.start(_nodes(arguments))
        run_record = _diagnose(session, problem, namespace, arguments)
    run_record.robot = arguments.robot or run_record.robot or robot_name(problem, namespace)
    run_record.time = run_record.time or datetime.now()
    if store and (run_record.verdict or (run_record.aborted and run_record.commands)):
        try:
            run_record.trend = history.trend_after(store, run_record, rename=bool(arguments.robot))
        except InputError as error:
            say(f"warning: this test was not kept. {error}")
    _tell(arguments, run_record)
    if run_record.aborted and session.signalled:
        return 128 + session.signalled
    if run_record.aborted:
        return NO_SAFE_PLAN if run_record.aborted.startswith("no_safe_plan") else FAILED
    if run_record.verdict is not None:
        return exit_status(run_record.verdict, expected, problem)
    if not arguments.dry_run:
        say("error: the nodes were launched with dry_run, so nothing was tested.")
    return 0 if arguments.dry_run else FAILED


def _check(arguments: Namespace) -> None:
    if arguments.dry_run and arguments.expect is not None:
        raise InputError("a dry run has no verdict. Leave out --expect or --dry-run.")
    if arguments.start and not arguments.problem:
        raise InputError("--start needs a PROBLEM to start the nodes with.")
    if not arguments.start and (given := as_text(arguments, _FOR_OWN_NODES)):
        flag = "--" + next(iter(given)).replace("_", "-")
        raise InputError(f"{flag} needs --start. Running nodes take it as a launch argument.")


def _nodes(arguments: Namespace) -> list[NodeSpec]:
    from afd_ros.recordings.bags.writer import check_new_bag

    given = as_text(arguments, ["problem", *_FOR_OWN_NODES]) | {"history": NO_HISTORY}
    given["robot_name"] = arguments.robot or ""
    if "record" in given:
        check_new_bag(Path(given["record"]))
    return describe("go2" if given.keys() & {"go2_interface", "go2_domain"} else "diffdrive", given)


def _problem_of_nodes(namespace: str, wait: float) -> Problem:
    from afd_ros.nodes.launching.remote_parameters import Remote

    with Remote(namespace) as remote, progress("Looking for the nodes"):
        if (source := remote.text("afd_planner", "problem", wait)) is None:
            found = [
                name for name in remote.nodes() if name.endswith(("/afd_planner", "/afd_baseline"))
            ]
            raise InputError(
                f"no afd_planner is running in namespace {namespace} and {domain()}"
                + f", only {', '.join(found)}" * bool(found)
                + ". Launch the nodes, check --namespace, or give PROBLEM and --start."
            )
    try:
        return load_problem(source).live()
    except InputError as error:
        raise InputError(
            f"the nodes' problem file is not to be had from here: {error} Give it as PROBLEM."
        ) from None


def expected_modes(problem: Problem, name: str) -> set[str]:
    """Returns the modes that `--expect name` stands for.

    A file of one's own has families by prefix.
    """
    own = [mode for mode in problem.verdict_modes if f"{mode}_".startswith(f"{name}_")]
    if name != NOMINAL and (modes := {*own, *modes_meant(name, problem.modes, problem.families)}):
        return modes
    if name != NOMINAL and modes_meant(name, problem.unseen, problem.families):
        raise InputError(
            f"{problem.source}: its sensors cannot see {name}, so no test can end in it. "
            "Calibrate with another sensor, or leave out --expect."
        )
    problem.mode(name)
    return {name}


def _diagnose(
    session: Session, problem: Problem, namespace: str, arguments: Namespace
) -> RunRecord:
    """Runs a test and returns its record, which has no verdict after a dry run or an abort."""
    from afd_ros.action import Diagnose
    from afd_ros.nodes.launching.client import Client
    from afd_ros.nodes.plumbing.messages import concluded

    def phase(feedback: Any) -> str:
        if not feedback.round:
            return feedback.phase.title()
        if plans := client.tracker.run_record.plans:
            reached(feedback.elapsed / (plans[-1][0] + plans[-1][1].duration))
        fitting = f"{len(feedback.consistent)} of {len(problem.modes)} modes fit"
        return f"{feedback.phase.title()} round {feedback.round}; {fitting}"

    client = session.enter_context(Client(problem, namespace=namespace))
    goal = Diagnose.Goal(seed=arguments.seed, dry_run=arguments.dry_run)
    try:
        result = session.drive(client, problem, goal, arguments.wait, phase)
    except Abort as abort:
        return RunRecord(problem, aborted=str(abort))
    client.spin_until(lambda: False, _STRAGGLERS * bool(arguments.report))
    verdict, tracker = result.verdict, client.tracker
    run_record = tracker.run_record if tracker.test == verdict.test else RunRecord(problem)
    run_record.plans = with_starts(plan_from_json(text, problem) for text in result.plans)
    return concluded(run_record, verdict)


def _tell(arguments: Namespace, run_record: RunRecord) -> None:
    dry = not (run_record.verdict or run_record.aborted)
    finding = finding_of(run_record.verdict, run_record.problem) if run_record.verdict else None
    if arguments.json:
        nothing = {"status": "dry_run", "consistent": [], "sizes": {}, "rejections": []}
        line = {**(nothing if dry else {}), **run_record.to_dict()}
        if finding:
            line |= {"finding": finding.word, "ruled_out": finding.ruled_out}
            line["reason"] = run_record.reason or finding.reason * (finding.word == UNDECIDED)
        print(json.dumps(line))
    else:
        terminal.print_run(run_record, verbose=arguments.verbose)
        print("A dry run: the robot was not driven.\n" * dry, end="")
    output.report(arguments.report, [(run_record.problem.source, run_record)])


def exit_status(verdict: Verdict, expected: set[str] | None, problem: Problem | None = None) -> int:
    finding = finding_of(verdict, problem)
    if verdict.consistent == (NOMINAL,) and finding.word == UNDECIDED:
        if expected is not None and NOMINAL in expected:
            say(f"Expected {NOMINAL}, which fits, but {finding.reason}.")
        if expected is None or NOMINAL in expected:
            return INCONCLUSIVE
    if expected is None:
        if verdict.status != "isolated":
            return INCONCLUSIVE
        return 0 if NOMINAL in verdict.consistent else FAULT_FOUND
    if verdict.consistent and expected.issuperset(verdict.consistent):
        return 0
    fitting = ", ".join(verdict.consistent) or "nothing"
    say(f"Expected {' or '.join(sorted(expected))}, but what fits is {fitting}.")
    return FAILED
