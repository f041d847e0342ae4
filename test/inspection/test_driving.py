"""An inspection that drives: it stays in its space, stops, and its corrections work."""

import math

import numpy as np
import pytest
import yaml

from afd_ros import InputError, Inspection
from afd_ros.inspection.controller_file import ControllerFile
from afd_ros.inspection.settings import space_around
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN
from afd_ros.problem.geometry import Pose
from support.miswired import TICK, TRACK, Miswired
from support.new_robots import inspected

OWNER = {"like": "diffdrive", "radius": 0.2, "track": TRACK, "space": (3, 3), "seconds": 20}
WATCHED = OWNER | {"sensors": ("odometry", "imu", "mocap")}
ROVER = {"like": "diffdrive", "radius": 0.18, "track": 0.27, "space": None}
ROVER["sensors"] = "odometry", "imu", "scan"


class Bolting(Miswired):
    """Answers any command, after the first `calm` ones, with its top speed in one direction. It
    sets off at once, and brakes as slowly as is allowed."""

    def __init__(self, direction, calm=0):
        super().__init__()
        self.way = np.array([math.cos(direction), math.sin(direction), 0])
        self.speed, self.calm, self.moving, self.late = 0.0, calm, False, [False] * 9

    def step(self, command):
        self.calm -= self.moving and not any(command)
        self.moving = any(command)
        self.late = [*self.late[1:], self.moving and self.calm <= 0]
        self.speed = 0.5 if any(self.late) else self.speed * math.exp(-TICK / 0.5)
        self.true = self.true + self.way * self.speed * TICK
        return super().step(command if self.calm > 0 else (0, 0))


@pytest.mark.parametrize("direction", [0, 0.8, 3.9])
@pytest.mark.parametrize("side", [1.3, 2.0])
def test_a_robot_that_bolts_in_any_direction_stays_in_its_space(direction, side):
    robot = Bolting(direction)
    verdict, _, clearance = inspected(robot, **WATCHED | {"space": (side, side)})
    assert clearance > 0 and verdict.status != "sound"
    assert robot.true.any() == (side > 1.5), "it sets off only where it could bolt safely"


def test_a_robot_that_outdoes_its_nudges_is_stopped():
    robot = Bolting(math.pi / 2, calm=7)
    verdict, _, clearance = inspected(robot, **WATCHED)
    assert verdict.reason.startswith("out_of_bounds: ") and clearance > 0


@pytest.mark.parametrize("mistakes", [{"scales": (2, 2)}, {"scales": (-2, 2)}, {"turn_scale": 2}])
def test_a_robot_that_only_its_odometry_watches_stays_in_its_space(mistakes):
    verdict, _, clearance = inspected(Miswired(**mistakes), **OWNER, sensors=("odometry", "imu"))
    assert clearance > 0 and verdict.status == "faulty" and not verdict.reason


@pytest.mark.parametrize("sensors", [WATCHED["sensors"], ("odometry", "imu")])
def test_a_dead_encoder_ends_it_after_the_nudges(sensors):
    verdict, seconds, _ = inspected(Miswired(counting=(1, 0)), **OWNER, sensors=sensors)
    assert verdict.findings == ["runaway"] and verdict.reason and seconds < 12
    assert "The right encoder counts nothing" in verdict.found[0].text


@pytest.mark.parametrize("sensors", [WATCHED["sensors"], ("odometry", "imu")])
def test_a_robot_that_cannot_reverse_never_leaves_its_tube(sensors):
    verdict, _, clearance = inspected(Miswired(one_way=True), **OWNER, sensors=sensors)
    assert "out_of_bounds" not in verdict.reason and clearance > 0
    assert verdict.findings == ["no_reverse"] or (verdict.reason and not verdict.found)


@pytest.mark.parametrize("pose", [Pose(), Pose(0.1, -0.05, 0.3), Pose(0, 0.2, 2)])
def test_the_baseline_that_follows_gets_a_space_within_the_owners(pose):
    length, width = space_around((4, 3), pose)
    corners = [pose.to_parent(i * length / 2, j * width / 2) for i in (-1, 1) for j in (-1, 1)]
    assert (np.abs(corners) <= [2, 1.5]).all() and width > (1.3 if any(pose) else 2.99)


def test_a_lidar_that_is_upside_down_and_turned_gets_its_transform():
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    from afd_ros.simulation.rover import Rover
    from afd_ros.simulation.rover_lidar import LidarSettings

    lidar = LidarSettings((0.06, 0.0, 2.0), rate=5, beams=240, upside_down=True)
    owner = ROVER | {"scan_mount": (0.06, 0, 0), "seconds": 20}
    verdict, _, clearance = inspected(Rover(room="furnished", lidar=lidar), **owner)
    assert verdict.findings == ["scan_mirrored", "scan_yaw"] and clearance > 0
    flags = dict(zip(*[iter(verdict.transform.split()[4:])] * 2, strict=True))
    numbers = [float(flags[f"--{name}"]) for name in ("x", "roll", "yaw")]
    assert numbers == pytest.approx([0.06, math.pi, 2.0], abs=0.02)


def missed_over_a_square(rover):
    """Drives 3 m sides by the odometry. Returns its worst error, as a share of the 12 m."""
    worst, odometry = 0.0, Pose()
    for side in range(4):
        for command in (0.4, 0), (0, 0.8):
            start, done = odometry, False
            while not done:
                if "odometry" in (seen := rover.step(command)):
                    odometry = Pose(*seen["odometry"])
                    worst = max(worst, math.dist(seen["true"][:2], odometry[:2]))
                    turned = math.remainder(odometry.yaw - (side + 1) * math.pi / 2, math.tau)
                    done = -0.2 < turned < 1 if command[1] else start.relative(odometry).x > 2.9
            for _ in range(60):
                odometry = Pose(*rover.step((0, 0)).get("odometry", odometry))
    return worst / 12


def test_the_written_corrections_bring_the_rovers_odometry_within_a_hundredth(tmp_path):
    pytest.importorskip("mujoco", reason="the physics extra is not installed")
    from afd_ros.simulation.rover import Rover

    faults = "left_wrong_radius=0.92 right_wrong_radius=1.06 wrong_track=1.1"
    (path := tmp_path / "base.yaml").write_text(
        "afd_rover:\n  ros__parameters:\n    wheel_separation_multiplier: 1.0\n"
    )
    verdict, seconds, clearance = inspected(Rover(faults, room="furnished", seed=3), **ROVER)
    assert verdict.findings == [LEFT, RIGHT, TURN] and seconds < 90 and clearance > 0
    with open(ControllerFile(path).applied(verdict).corrected) as written:
        corrections = yaml.safe_load(written)["afd_rover"]["ros__parameters"]
    assert missed_over_a_square(Rover(faults, **corrections)) < 0.01
    assert missed_over_a_square(Rover(faults)) > 0.1


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"like": "go2", "track": None}, "not for the kind go2"),
        ({"sensors": ("mocap",)}, "checks the odometry"),
        ({"space": None}, "needs a lidar"),
        ({"top_speed": 0.1}, "top_speed must be"),
        ({"tape": (3, -1)}, "tape must be"),
        ({"tape": 3}, "`tape` must be"),
        ({"steering": 0.3}, "a diffdrive has no steering"),
    ],
)
def test_bad_arguments(given, said):
    with pytest.raises(InputError, match=said):
        Inspection(**WATCHED | given)


def test_there_is_no_verdict_before_the_end():
    with pytest.raises(InputError, match="not over"):
        Inspection(**WATCHED).verdict()
