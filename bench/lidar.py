"""Measures the scan matcher and the guard, on real recordings and on simulated lidars."""

import itertools
import math
import time
from pathlib import Path

import numpy as np

from afd_ros.calibration.calibrate import calibrate
from afd_ros.calibration.lidar_fit import fit_lidar, sightings
from afd_ros.recordings.stream import Selection
from common import print_markdown
from support.lidars import RECORDINGS, figures, known, path, poses_at, recorded, scans_along

# Each robot's radius and track, in metres.
BURGER, TURTLEBOT4, NEATO = (0.11, 0.16), (0.17, 0.233), (0.17, 0.245)
RUNS = {
    "turtlebot3_lab": BURGER,
    "turtlebot3_clutter/first": BURGER,
    "turtlebot3_clutter/second": BURGER,
    "turtlebot4_hall": TURTLEBOT4,
    "neato_ros1/square.bag": NEATO,
    "neato_sparse/teleop": NEATO,
    "neato_sparse/obstacle_avoider": NEATO,
    "neato_sparse/person_follower": NEATO,
}


def simulated() -> None:
    rows, true = [], path()
    for room, beams in itertools.product(("furnished", "aisle"), (200, 720)):
        scans, began = scans_along(true, room, beams=beams), time.process_time()
        seen = sightings(known(), scans, path(gains=(1.25, 0.8)))
        each = (time.process_time() - began) / len(seen)
        errors = np.array([s.pose for _, s in seen]) - poses_at(true, [t for t, _ in seen])
        worst = np.hypot(*errors[:, :2].T).max(), abs(np.sin(errors[:, 2])).max(), each
        rows.append((room, beams, *(f"{1e3 * figure:.1f}" for figure in worst)))
    print_markdown(("Room", "Beams", "Worst (mm)", "Worst (mrad)", "CPU a scan (ms)"), rows)


def real(name: str, radius: float, track: float) -> tuple[object, ...]:
    lidar, scans, odometry = recorded(name)
    fit = fit_lidar(lidar, scans, odometry)
    assert not isinstance(fit, str), fit
    found = calibrate([Path(RECORDINGS, name)], "diffdrive", Selection(), 1.5, math.inf, track)
    held_out = "false alarm" if any("FALSE ALARM" in line for line in found.summary) else "clean"
    own = figures(fit.sensor, scans, odometry, radius)
    shown = ("-", "-", "-")
    if fit.judged:
        metres, radians = (1e3 * np.percentile(each, 95) for each in (own.metres, own.radians))
        shown = f"{metres:.0f}", f"{radians:.0f}", f"{own.scale:.3f}"
    use = "Pose and guard" if fit.judged else "Guard"
    return f"`{name}`", use, f"{own.measured:.0%}", *shown, held_out, f"{own.stops} of {len(scans)}"


if __name__ == "__main__":
    simulated()
    if RECORDINGS.exists():
        headings = (
            "Recording",
            "Use",
            "Scans with a pose",
            "mm",
            "mrad",
            "Scale",
            "Held out",
            "Stops",
        )
        print_markdown(headings, (real(name, *sizes) for name, sizes in RUNS.items()))
