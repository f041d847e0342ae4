"""Inspects random rovers that were built with mistakes, and counts what was found.

The status is 1 if a sound part was named, a size lay outside its range, or a robot hit something.
"""

import argparse
import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from common import print_markdown
from support.marks import SLACK
from support.new_robots import inspected_robot, new_robot

CLEARED, NAMED, LISTED = "Sound robots cleared", "Mistakes named", "Mistakes listed as undecided"
HIDDEN, UNSEEN = "Mistakes hidden by another that was found", "Mistakes missed"
ABORTED = "Inspections with no verdict"
WRONG, OUTSIDE, HIT = "Sound parts named", "Sizes outside their range", "Robots that hit something"


def marked(seed: int) -> tuple[list[str], str]:
    robot = new_robot(seed)
    verdict, seconds, clearance = inspected_robot(robot)
    listed = {name for each in verdict.found for name in each.names}
    marks = [WRONG for each in verdict.found if not robot.wrong.keys() & {*each.names}]
    marks += [HIT] * int(clearance < 0) + [ABORTED] * (verdict.status == "aborted")
    marks += [CLEARED] * (verdict.status == "sound" and not robot.wrong)
    for name, size in robot.wrong.items():
        missed = HIDDEN if verdict.found else UNSEEN
        marks.append(NAMED if name in verdict.findings else LISTED if name in listed else missed)
        # An odometry that only repeats the commands also lacks whatever the firmware loses of them.
        lossy = robot.rover.get("odometry") == "open_loop" and name not in verdict.findings
        if size is not None and not lossy and (found := verdict.estimates.get(name)):
            if name == "scan_yaw":
                size = found.best + math.remainder(size - found.best, math.tau)
            marks += [OUTSIDE] * int(found.differs(size, SLACK * max(1, abs(size))))
    sensors, odometry = " ".join(robot.owner["sensors"]), robot.rover.get("odometry", "encoders")
    found = ", ".join(" or ".join(each.names) for each in verdict.found)
    said = f"{verdict.status} [{found}] in {seconds:.0f} s {verdict.reason}"
    flags = "".join(f" [{mark}!]" for mark in marks if mark in (WRONG, OUTSIDE, HIT, UNSEEN))
    return marks, f"{seed} {sensors} ({odometry}) {robot.wrong}: {said}{flags}"


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="the first robot's")
    parser.add_argument("--robots", type=int, default=60)
    parser.add_argument("--processes", type=int, default=2)
    given, counts = parser.parse_args(), Counter[str]()
    with ProcessPoolExecutor(given.processes) as pool:
        for marks, line in pool.map(marked, range(given.seed, given.seed + given.robots)):
            counts.update(marks)
            print(line, flush=True)
    every = CLEARED, NAMED, LISTED, HIDDEN, UNSEEN, ABORTED, WRONG, OUTSIDE, HIT
    print_markdown(("Outcome", "Count"), ((mark, counts[mark]) for mark in every))
    return any(counts[mark] for mark in (WRONG, OUTSIDE, HIT))


if __name__ == "__main__":
    sys.exit(main())
