"""What a recording shows of its lidar: on a set path, and on real robots."""

import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros.calibration.calibrate import calibrate
from afd_ros.calibration.lidar_fit import fit_lidar
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.problem.wiring import USUAL_LIDAR
from afd_ros.recordings.stream import Selection
from support.lidars import RECORDINGS, figures, path, recorded, scans_along

real = pytest.mark.skipif(not RECORDINGS.exists(), reason="the recordings are not here")


@pytest.mark.parametrize("stated", [None, Pose()])
@pytest.mark.parametrize(("sweep", "upside_down"), [(1, False), (-1, True)])
def test_the_sweep_the_stamps_and_the_mount_are_learnt(sweep, upside_down, stated):
    mount = -0.08, 0.04, 2.0
    scans = scans_along(path(), mount=mount, sweep=sweep, upside_down=upside_down)
    late = [(stamp + 0.2, scan) for stamp, scan in scans]
    sensor, judged, notes = fit_lidar(replace(USUAL_LIDAR, mount=stated), late, path())
    assert judged and (sensor.sweep, sensor.up) == (sweep, "-z" if upside_down else "z")
    assert sensor.stamp_offset == pytest.approx(0.2825, abs=0.01)
    assert sensor.mount == pytest.approx(mount, abs=0.02)
    assert any("NOT at" in note for note in notes) == bool(stated)


def test_in_a_corridor_a_lidar_only_guards():
    scans = scans_along(path(), "corridor", upside_down=True)
    sensor, judged, notes = fit_lidar(replace(USUAL_LIDAR, mount=Pose()), scans, path())
    assert not judged and "bare corridor" in notes[-1] and sensor.up == "-z"
    assert "no known mount" in fit_lidar(USUAL_LIDAR, scans, path())


def test_a_covered_lidar_is_of_no_use():
    scans = scans_along(path(), dropped=1)
    assert "too little of the room" in fit_lidar(replace(USUAL_LIDAR, mount=Pose()), scans, path())


@real
@pytest.mark.parametrize(
    ("name", "radius", "yaw", "most"),
    [("turtlebot3_lab", 0.11, 0, 0.02), ("turtlebot4_hall", 0.17, math.pi / 2, 0.03)],
)
def test_real_scans_agree_with_the_odometry_and_stop_no_clear_run(name, radius, yaw, most):
    lidar, scans, odometry = recorded(name)
    assert lidar.mount.yaw == pytest.approx(yaw, abs=1e-3)
    learnt = fit_lidar(lidar, scans, odometry).sensor
    found = figures(learnt, scans, odometry, radius)
    assert learnt.sweep == -1 and found.measured > 0.99 and not found.stops
    assert np.percentile(found.metres, 95) < most


@real
def test_a_real_bag_calibrates_with_its_scans():
    found = calibrate(
        [RECORDINGS / "turtlebot4_hall"], "diffdrive", Selection(), 1.5, math.inf, 0.233
    )
    problem = parse_problem(found.text)
    assert problem.robot.sensors["scan"].mount and not problem.safety.keep_in
    assert {"both_wheels_scale_low", "scan_scale_high"} <= problem.modes.keys()
    assert not any("FALSE ALARM" in line for line in found.summary)
