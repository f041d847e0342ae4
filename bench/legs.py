"""Tests every joint of Go2s that nothing was tuned on, and healthy ones on other days.

Each robot drives a baseline, and is then tested from its unedited file. Robots under 100 are for
development. The `policy` gait is that of ../shared/physics, and needs onnxruntime.
"""

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

from afd_ros import Baseline, Diagnosis, Problem, Verdict, load_problem
from afd_ros.problem.catalogue import LEG_FAMILIES, joints_of
from afd_ros.problem.legs import JOINTS, LEGS
from calibrated_files import PHYSICS
from support.owner import drive
from support.trotting_go2 import TrottingGo2
from support.walks import SENSORS

REST, SLACK = (0, 0, 0), 0.005
SIZES = {"weak": 0.9, "offset": 0.04, "stiff": 0.6}
DAYS = (0.0, 1.0), (1.7, 1.0), (0.0, 0.8), (3.0, 0.8)  # kg of load, and the floor's grip


def made(gait: str, robot: int, seed: int, mode: str = "", size: float = 0.0) -> Any:
    load, grip = DAYS[seed % len(DAYS)]
    if gait == "trot":  # every other one has gears whose friction grows with their torque
        faults = {mode: size} if mode else {}
        return TrottingGo2(faults, seed, robot, load, grip, gears=0.03 * (robot % 2))
    sys.path.append(str(PHYSICS))
    from jointed import Jointed

    fault, _, joint = mode.removesuffix("_leg").partition("_")
    damage = {"fault": fault, "size": size, "joint": joint} if mode else {}
    return Jointed(seed=seed, robot=robot, payload=load / 17, friction=grip, **damage)


def calibrated(gait: str, robot: int) -> Problem:
    baseline = Baseline(like="go2", sensors=SENSORS, radius=0.4, space=(8, 8))
    trip = drive(baseline, made(gait, robot, 1000 * robot), SENSORS, REST)
    print(f"{gait} {robot}: a baseline of {trip.seconds:.0f} s", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        baseline.save(path := Path(folder, "robot.yaml"))
        return load_problem(path)


def outcome(verdict: Verdict, mode: str, size: float) -> str:
    left = verdict.consistent
    if verdict.status == "aborted" or not left:
        return verdict.status
    if not mode:
        blamed = "a joint accused" if any(map(joints_of, left)) else "its path accused"
        return "cleared" if "nominal" in left else blamed
    if mode not in (ranges := verdict.not_ruled_out if "nominal" in left else verdict.sizes):
        return "named with others" if any(mode in each for each in left) else "WRONG PART"
    low, high = ranges[mode][LEG_FAMILIES[mode].size]
    word = "passed" if "nominal" in left else "named with others" if left[1:] else "named alone"
    return word + ", size outside its range" * (not low - SLACK <= size <= high + SLACK)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gait", choices=("policy", "trot"))
    parser.add_argument("--first", type=int, default=100)
    parser.add_argument("--robots", type=int, default=3, help="among which the faults are shared")
    parser.add_argument("--healthy", type=int, default=10, help="tests of each robot")
    given, counts, misweighed = parser.parse_args(), Counter[tuple[str, str]](), []
    faults = [(f"{kind}_{joint}", size) for kind, size in SIZES.items() for joint in JOINTS]
    faults += [(f"weak_{leg}_leg", 0.8) for leg in LEGS]
    for k, robot in enumerate(range(given.first, given.first + given.robots)):
        problem = calibrated(given.gait, robot)
        # Each robot gets hips, thighs and knees.
        own = [each for n, each in enumerate(faults) if (n + n // 3) % given.robots == k]
        for seed, (mode, size) in enumerate([("", 0.0)] * given.healthy + own, 1000 * robot + 1):
            test = Diagnosis(problem, time_limit=60)
            drive(test, made(given.gait, robot, seed, mode, size), SENSORS, REST)
            word = outcome(verdict := test.verdict(), mode, size)
            kind = "weak leg" if mode.endswith("leg") else mode.partition("_")[0] or "healthy"
            counts[kind, word] += 1
            if verdict.load:
                misweighed.append(abs(sum(verdict.load) / 2 - DAYS[seed % len(DAYS)][0]))
            said = getattr(verdict, "detail", "") or ", ".join(verdict.consistent)
            print(f"{seed:8} {mode or 'healthy':18}{word:20}{said}", flush=True)
    print(*(f"| {kind} | {word} | {n} |" for (kind, word), n in sorted(counts.items())), sep="\n")
    print(f"Loads were weighed to within {max(misweighed):.2f} kg.")


if __name__ == "__main__":
    main()
