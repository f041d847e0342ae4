"""What the commands share in giving their results."""

import json
import os
from argparse import Namespace
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

from afd_ros.engines.select import engine_for
from afd_ros.problem.catalogue import modes_meant
from afd_ros.problem.errors import InputError
from afd_ros.problem.model import Problem
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import terminal


def protect(sources: Iterable[str | Path | None], *targets: Path | None) -> None:
    """Refuses to write a result over one of the command's own inputs, or over another result."""
    taken = {os.path.realpath(source) for source in sources if source and os.path.exists(source)}
    for target in filter(None, targets):
        if os.path.realpath(target) in taken:
            raise InputError(
                f"{target}: this command also uses that file, and would destroy it. Choose another."
            )
        taken.add(os.path.realpath(target))


def check_expected(problem: Problem, name: str) -> None:
    """Checks the name given to --expect: a mode, a family, or a name that a file once had."""
    if not modes_meant(name, [*problem.verdict_modes, *problem.unseen], problem.families):
        problem.mode(name)


def report(
    path: Path | None, run_records: list[tuple[str, RunRecord]], monitor: bool = False
) -> None:
    if path is not None:
        with terminal.progress(f"Drawing {path}"):
            from afd_ros.views.report import write_report

            write_report(path, run_records, monitor)
        terminal.say(f"Wrote {path}.")


def tell_test(arguments: Namespace, run_record: RunRecord, mode: str) -> None:
    """Gives the result of a simulated test."""
    changes = f" with {', '.join(arguments.set)}" if arguments.set else ""
    run_record.time = datetime.now()
    if arguments.json:
        print(json.dumps(run_record.to_dict()))
    else:
        print(f"The simulated robot is in mode {mode}{changes}.")
        verbose = arguments.verbose or engine_for(run_record.problem).follows_states
        terminal.print_run(run_record, verbose=verbose and not run_record.aborted)
    report(
        arguments.report,
        [(f"{run_record.problem.source}, simulated as {mode}{changes}", run_record)],
    )
