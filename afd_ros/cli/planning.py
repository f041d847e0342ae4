"""`afd plan`, `verify`, `simulate`, `mildest` and `bench`."""

import json
import time
from argparse import Namespace
from dataclasses import asdict
from typing import TYPE_CHECKING

import numpy as np

from afd_ros.cli import output
from afd_ros.cli.main import FAILED, PAIRS_OPEN
from afd_ros.engines.interface import Options
from afd_ros.engines.select import engine_for, ignored_options
from afd_ros.hardware.plan_player import Abort
from afd_ros.problem.errors import InputError
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import load_problem
from afd_ros.problem.model import Problem, Range
from afd_ros.problem.plan_file import load_plan, save_plan
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import terminal, words
from afd_ros.views.terminal import progress

if TYPE_CHECKING:
    from afd_ros.planning.planner import Planner

BENCH_SEEDS = range(20)
_COMPILING = "Compiling and planning (compiled code is kept for next time)"


def _options(problem: Problem, arguments: Namespace) -> Options:
    """Returns the options that the problem's engine heeds, and warns of the others."""
    options = Options(*(getattr(arguments, name) for name in Options._fields))
    if ignored := ignored_options(problem, options, getattr(arguments, "budget", None)):
        terminal.say(f"warning: {ignored}")
        return Options()
    return options


def _planner(problem: Problem, options: Options) -> "Planner":
    from afd_ros.planning.planner import Planner

    return Planner(problem, **options._asdict())


def _budget(arguments: Namespace) -> float | None:
    return None if arguments.budget is None else arguments.budget / 1e3


def plan(arguments: Namespace) -> int:
    problem = load_problem(arguments.problem)
    output.protect([arguments.problem], arguments.output, arguments.report)
    options = _options(problem, arguments)
    with progress(_COMPILING):
        planner = _planner(problem, options)
        found = planner.plan(seed=arguments.seed, budget=_budget(arguments), origin=arguments.start)
    if arguments.output:
        save_plan(found, arguments.output)
    terminal.print_plan(problem, found)
    if why := planner.futility(found):
        print(f"It will not be driven: {why}")
    output.report(
        arguments.report, [(f"Plan for {problem.source}", RunRecord(problem, [(0.0, found)]))]
    )
    return PAIRS_OPEN if found.unseparated else 0


def verify(arguments: Namespace) -> int:
    problem = load_problem(arguments.problem)
    stored = load_plan(arguments.plan, problem)
    with progress("Certifying"):
        from afd_ros.planning.verify import Objection, verified

        try:
            stored = verified(problem, stored, arguments.start and Pose(*arguments.start))
        except Objection as why:
            raise InputError(f"{arguments.plan}: {why}. Make it again with `afd plan`.") from None
    print(
        f"Verified. {words.plan_sentence(stored, problem)}",
        *words.caveats(problem, stored),
        sep="\n",
    )
    if stored.unseparated:
        print(words.open_pairs_sentence(stored))
    return PAIRS_OPEN if stored.unseparated else 0


def simulate(arguments: Namespace) -> int:
    problem = load_problem(arguments.problem)
    output.protect([arguments.problem], arguments.report)
    options = _options(problem, arguments)
    with progress(_COMPILING):
        from afd_ros.simulation.plant import Plant, parse_overrides

        plant = Plant(
            problem,
            arguments.mode,
            arguments.seed,
            overrides=parse_overrides(arguments.set),
        )
        from afd_ros.diagnosis.rounds import SeparatingRounds
        from afd_ros.protocol.simulated_run import simulated_test

        planner = _planner(problem, options)
        rounds = SeparatingRounds(planner, arguments.time_limit)
        try:
            run_record = simulated_test(problem, rounds, plant, arguments.seed, _budget(arguments))
        except Abort as abort:
            run_record = RunRecord(problem, aborted=str(abort))
    output.tell_test(arguments, run_record, arguments.mode)
    return FAILED if run_record.aborted else 0


def mildest(arguments: Namespace) -> None:
    problem = load_problem(arguments.problem)
    options = _options(problem, arguments)
    with progress(_COMPILING) as show:
        from afd_ros.planning.mildest import faulty_parameters, mildest_faults

        wanted = faulty_parameters(problem, arguments.mode, arguments.parameter)
        results, reasons = mildest_faults(problem, options, wanted, arguments.seed, show)
    if arguments.json:
        open_pairs = [{"modes": pair, "why": why} for pair, why in reasons.items()]
        print(
            json.dumps(
                {"mildest": [asdict(result) for result in results], "unseparated": open_pairs}
            )
        )
        return
    rows = [
        [
            r.mode,
            r.parameter,
            *map(_span, (r.healthy, r.listed, r.found)),
            f"{r.seconds:g} s" if r.seconds else "",
        ]
        for r in results
    ]
    if rows:
        terminal.print_table(
            words.Table(["Mode", "Parameter", "Healthy", "As listed", "Can be found", "In"], rows)
        )
    for pair, why in reasons.items():
        print(f"{' and '.join(pair)} are left open: {why}.")
    if not reasons:
        print("As listed, one plan separates every pair.")


def _span(bounds: Range | None) -> str:
    if bounds is None:
        return "no"
    return f"{bounds[0]:.3g}" if bounds[0] == bounds[1] else f"{bounds[0]:.3g} to {bounds[1]:.3g}"


def bench(arguments: Namespace) -> None:
    problem, budget = load_problem(arguments.problem), _budget(arguments)
    options = _options(problem, arguments)
    with progress(_COMPILING) as show:
        planner = _planner(problem, options)
        if budget is not None:
            planner.prepare()
        checker = _planner(problem, options)  # which has none of the search's rollouts at hand
        for seed in BENCH_SEEDS:  # compiles what they need; no plan is kept
            checker.recertify(planner.plan(seed=seed, shorten=False))
        show("Timing")
        plans, solving, certifying = [], [], []
        for seed in BENCH_SEEDS:
            if not engine_for(problem).has_options:  # it would remember its one proposal
                planner = _planner(problem, options)
            began = time.perf_counter()
            plans.append(planner.plan(seed=seed, budget=budget, shorten=budget is not None))
            solved = time.perf_counter()
            checker.recertify(plans[-1])
            solving.append(1e3 * (solved - began))
            certifying.append(1e3 * (time.perf_counter() - solved))
    figures = {
        "median_ms": round(float(np.median(solving)), 3),
        "p95_ms": round(float(np.percentile(solving, 95)), 3),
        "certify_ms": round(float(np.median(certifying)), 3),
        "separated": sum(not found.unseparated for found in plans),
        "runs": len(plans),
        "test_seconds": round(float(np.median([found.duration for found in plans])), 9),
    }
    if arguments.json:
        print(json.dumps(figures))
        return
    headings = [
        "Median (ms)",
        "95th percentile (ms)",
        "Certificate (ms)",
        "All pairs separated",
        "Runs",
        "Test (s)",
    ]
    terminal.print_table(words.Table(headings, [[f"{value:g}" for value in figures.values()]]))
