"""Tabulates the smallest faults that a folder's calibrated files are sure to name."""

import argparse
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from afd_ros import load_problem
from afd_ros.problem.catalogue import family_of
from afd_ros.problem.model import NOMINAL, Problem
from common import print_markdown


def deviations(problem: Problem) -> Iterator[tuple[str, float]]:
    """Yields each listed fault, with left and right as one, and its least distance from health."""
    for mode in (name for name, own in problem.modes.items() if own.and_milder):
        ((parameter, (low, high)),) = problem.faulty_parameters(mode).items()
        healthy = float(np.mean(problem.modes[NOMINAL].parameters[parameter]))
        fault = re.sub("left_|right_", "", family_of(mode, problem.families) or mode)
        yield fault, max(low - healthy, healthy - high)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="as filled by random_robots.py --keep")
    found = defaultdict[str, dict[Path, float]](dict)
    for path in sorted(parser.parse_args().folder.glob("*.yaml")):
        for fault, size in deviations(load_problem(path)):
            found[fault][path] = max(size, found[fault].get(path, 0.0))
    print_markdown(
        ["Fault", "Robots", "Best", "Median", "Worst"],
        ([f, len(own), *np.quantile([*own.values()], [0, 0.5, 1])] for f, own in found.items()),
    )


if __name__ == "__main__":
    main()
