"""ADMIRE's unseparated pairs over time, for both methods and both objectives."""

import itertools
from collections.abc import Iterator

import numpy as np

from afd_ros import Planner, load_problem
from common import print_markdown

PROBLEM, SEEDS = load_problem("admire"), range(9)


def rows() -> Iterator[list[object]]:
    for objective, method in itertools.product(("margin", "volume"), ("uninformed", "refined")):
        planner = Planner(PROBLEM, method=method, objective=objective)
        counts = [
            [
                len(plan.unseparated) + sum(s.step >= k for s in plan.separations)
                for k in range(PROBLEM.steps + 1)
            ]
            for plan in (planner.plan(seed=seed) for seed in SEEDS)
        ]
        yield [method, objective, *np.median(counts, axis=0).astype(int)]


if __name__ == "__main__":
    times = (f"{k * PROBLEM.period:g} s" for k in range(PROBLEM.steps + 1))
    print_markdown(["Method", "Objective", *times], rows())
