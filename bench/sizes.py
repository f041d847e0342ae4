"""How wide a verdict's sizes are, against the values that really fit. Exits with 1 if one is lost.

support/size_oracle.py finds too few of those values, so each ratio is an upper bound.
"""

import argparse
from dataclasses import replace

import numpy as np

from afd_ros import Planner, load_problem
from afd_ros.problem.model import Timing
from common import print_markdown
from support.size_oracle import PIECES, ratio

PROBLEMS = ("wide_start", "twin_sensors", "slope", "spring", "pendulum", "speed_loop")
PROBLEMS += ("battery", "boat", "pond", "unicycle", "motor", "turtlebot3")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", default=PROBLEMS)
    parser.add_argument("--runs", type=int, default=4, help="for each fault and rate of sampling")
    arguments, rows = parser.parse_args(), []

    def study(name: str) -> list[object]:
        row, timed = [name], load_problem(name)
        inputs, problem = Planner(timed).plan().inputs, replace(timed, timing=Timing())
        ranges = {mode: [*problem.faulty_parameters(mode).values()] for mode in problem.modes}
        faults = [mode for mode, own in ranges.items() if len(own) == 1 and own[0][0] < own[0][1]]
        for samples in (1, PIECES):
            found = [
                ratio(problem, m, inputs, samples, s) for m in faults for s in range(arguments.runs)
            ]
            row += [float(np.median(found)), float(np.max(found))]
        rows.append(row)
        return row

    headings = [
        "Problem",
        "One sample a step, median",
        "Worst",
        f"{PIECES} a step, median",
        "Worst",
    ]
    print_markdown(headings, map(study, arguments.problems))
    return int(np.isnan([row[1:] for row in rows]).any())


if __name__ == "__main__":
    raise SystemExit(main())
