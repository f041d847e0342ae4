"""Calibrates on public recordings of healthy robots, and judges others of the same robots.

A fault is put in by integrating the poses again with less of their turning. The commands stay.
"""

import argparse
import math
from pathlib import Path

from afd_ros import Planner, Verdict
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.resolution import resolution
from common import print_markdown
from support.real_robots import ROBOTS, calibrated, healthy, weakened

SHARED = Path(__file__).resolve().parents[2] / "shared"


def _said(verdicts: list[Verdict]) -> str:
    if len(verdicts) > 1:
        return (
            f"noticed in {sum('nominal' not in v.consistent for v in verdicts)} of {len(verdicts)}"
        )
    low, high = verdicts[0].sizes.get("weak_turning", {}).get("turning", (math.nan, math.nan))
    return f"{' or '.join(verdicts[0].consistent) or 'unexplained'}, {low:.2f} to {high:.2f}"


def row(name: str, shared: Path) -> list[object]:
    robot = ROBOTS[name]
    problem = calibrated(robot, shared)
    plan, pairs = Planner(problem).plan(), math.comb(len(problem.modes), 2)
    alarms = ["nominal" not in each.consistent for each in healthy(robot, problem, shared)]
    found = [_said(weakened(robot, problem, shared, factor)) for factor in (0.8, 0.4)]
    sizes = resolution(CheckupCertifier(problem), plan.inputs)
    named = sizes.listed.keys() - sizes.ambiguous
    sure = [
        f"{1 - problem.faulty_parameters(mode)[mode.removeprefix('weak_')][1]:.0%}"
        if mode in named
        else "none"
        for mode in ("weak_left_wheel", "weak_drive", "weak_turning")
    ]
    separated = f"{pairs - len(plan.unseparated)} of {pairs}"
    return [name, separated, *sure, f"{sum(alarms)} of {len(alarms)}" if alarms else "", *found]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("robots", nargs="*", default=list(ROBOTS))
    parser.add_argument("--shared", type=Path, default=SHARED)
    given = parser.parse_args()
    headings = "Robot", "Pairs separated", "Weak wheel", "Weak drive", "Weak turning"
    print_markdown(
        [*headings, "False alarms", "Turning at 0.8", "At 0.4"],
        (row(name, given.shared) for name in given.robots),
    )
