"""Simulated diagnoses over every shipped problem and method. Exits with 1 if a promise broke."""

import argparse
import math
import multiprocessing
from collections import Counter

import numpy as np

from afd_ros import NoSafePlan, Planner, Problem, Pruner, load_problem
from afd_ros.problem.loader import shipped_problems
from common import print_markdown
from support.checkup_adversary import Batch
from support.flights import BROKEN, broken_promises, fly, tightness

METHODS = {
    "auto": {},
    "uninformed": {"method": "uninformed"},
    "refined": {"method": "refined"},
    "volume": {"method": "uninformed", "objective": "volume"},
    "feedback": {"method": "uninformed", "feedback": True},
}
# Boxes separate little or nothing in these, so they are flown with what does.
BEYOND_BOXES = {"auto": {}, "effort": {"objective": "effort"}}
RELATIONAL = ("wide_start", "twin_sensors", "slope", "spring", "pendulum", "speed_loop", "scott")
RELATIONAL += ("battery", "boat", "pond")
# More runs go to the problems that are quickest to judge.
WEIGHTS = dict.fromkeys(("corridor", "shuttle", "two_rounds", "unicycle"), 5.0)
WEIGHTS |= dict.fromkeys(RELATIONAL, 0.02)
PLANS, BATCH, RELATIONAL_BATCH = 2, 250, 50
WEIGHTS |= {"rover_checkup": 0.5, "rover_lidar": 0.1}
CHECKUP_BATCH = 200
FAILURES = ("true mode lost", "separation not kept", "left its box", "constraint broken")


def study_checkup(problem: Problem, wanted: int) -> list[object]:
    """Flies its one plan at every size of every family, with each sensor read as often as it must.
    A size that is lost counts as a lost mode."""
    plan, counts, rng = Planner(problem).plan(), Counter[str](), np.random.default_rng(0)
    batches = math.ceil(wanted / CHECKUP_BATCH)
    for _ in range(batches):
        counts.update(Batch(problem, rng, CHECKUP_BATCH).test(plan))
    lost, not_kept, too_near, size_lost, escaped = (counts[kind] for kind in BROKEN)
    runs = batches * CHECKUP_BATCH
    return [problem.source, runs, lost + size_lost, not_kept, escaped, too_near, "", "", ""]


def study(case: tuple[str, int, list[str]]) -> list[object]:
    name, wanted, chosen = case
    problem, counts, ratios = load_problem(name), Counter[str](), []
    if problem.checkup_keys:
        return study_checkup(problem, wanted)
    pruner = Pruner(problem)
    methods, runs = (BEYOND_BOXES, RELATIONAL_BATCH) if name in RELATIONAL else (METHODS, BATCH)
    methods = {method: methods[method] for method in chosen if method in methods}
    batches, no_plan = math.ceil(wanted / (len(methods) * PLANS * len(problem.modes) * runs)), []
    for method, options in methods.items():
        planner = Planner(problem, **options)
        for seed in range(PLANS):
            try:
                plan = planner.plan(seed=seed, shorten=False)
            except NoSafePlan:
                no_plan.append(method)
                break
            for mode in problem.modes:
                for batch in range(batches):
                    flights = fly(problem, plan, mode, runs, seed=counts["runs"])
                    outcomes = [
                        broken_promises(plan, mode, flights.verdict(pruner, plan, run))
                        for run in range(runs)
                    ]
                    failed = (
                        *np.sum(outcomes, axis=0),
                        flights.escaped(problem, plan, mode).sum(),
                        (flights.clearance < 0).sum(),
                    )
                    counts.update(dict(zip(FAILURES, map(int, failed), strict=True)), runs=runs)
                    if not batch:
                        ratios += tightness(problem, plan, mode, flights).tolist()
    return [
        name,
        counts["runs"],
        *(counts[kind] for kind in FAILURES),
        *np.percentile(ratios, [50, 95]).tolist(),
        ", ".join(no_plan),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=list(shipped_problems()))
    parser.add_argument("--runs", type=int, default=1_000_000, help="at least this many in all")
    every = list({**METHODS, **BEYOND_BOXES})
    parser.add_argument("--methods", nargs="+", choices=every, default=every)
    parser.add_argument("--jobs", type=int, default=2)
    arguments, rows = parser.parse_args(), []
    weights = {name: WEIGHTS.get(name, 1.0) for name in arguments.problems}
    cases = [
        (name, math.ceil(arguments.runs * w / sum(weights.values())), arguments.methods)
        for name, w in weights.items()
    ]
    with multiprocessing.get_context("spawn").Pool(arguments.jobs, maxtasksperchild=1) as pool:
        headings = [
            "Problem",
            "Runs",
            *map(str.capitalize, FAILURES),
            "Box over hull, median",
            "95th percentile",
            "No safe plan with",
        ]
        print_markdown(
            headings, (rows.append(row) or row for row in pool.imap_unordered(study, cases))
        )
    runs, *failures = np.sum([row[1:6] for row in rows], axis=0)
    print(f"{runs} diagnoses, {sum(failures)} failures")
    return int(any(failures))


if __name__ == "__main__":
    raise SystemExit(main())
