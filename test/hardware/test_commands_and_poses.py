"""Sensors' messages and the playing of plans, without ROS."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from afd_ros import load_problem
from afd_ros.hardware.clock import ClockWatch
from afd_ros.hardware.plan_player import Abort, Player
from afd_ros.hardware.poses import PoseReader, StartFrame, typical_pose
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor
from support.problems import cart, certify

MOCAP = Sensor("pose", {"x": "x", "y": "y", "yaw": "yaw"}, "pose", clock="shared", frozen=1)


def raw(x=1.0, y=2.0, yaw=0.5, sign=1):
    return x, y, 0.1, *(sign * Rotation.from_euler("ZY", [yaw, 0.2]).as_quat())


@pytest.mark.parametrize("yaw", [0.5, 3.14, -3.14])
@pytest.mark.parametrize("sign", [1, -1])
def test_q_and_minus_q_give_the_same_yaw(yaw, sign):
    assert PoseReader(MOCAP).read(1, 1, raw(yaw=yaw, sign=sign))[1] == pytest.approx((1, 2, yaw))


def test_yaw_crossing_pi_is_a_small_turn():
    frame = StartFrame(load_problem("turtlebot3"), {"odometry": Pose(5, 5, 3.1)})
    assert frame.outputs(
        "odometry", Pose(5 + math.cos(3.1), 5 + math.sin(3.1), -3.1)
    ) == pytest.approx([1, 0, math.tau - 6.2])


def test_y_up_mocap():
    turn = Rotation.from_rotvec([0, 0.7, 0]).as_quat()
    assert PoseReader(replace(MOCAP, up="y")).read(1, 1, (1.0, 0.3, -2.0, *turn))[
        1
    ] == pytest.approx((1, 2, 0.7))


def test_a_marker_offset_is_taken_out():
    reader = PoseReader(replace(MOCAP, offset=Pose(0.2, 0.1, 0.3)))
    assert reader.read(1, 1, raw(0.9, 2.2, math.pi / 2 + 0.3))[1] == pytest.approx(
        (1, 2, math.pi / 2)
    )


@pytest.mark.parametrize(
    ("stamp", "pose", "cause"),
    [
        (2, (0.0,) * 7, "all zero"),
        (2, (0.0,) * 6 + (1.0,), "all zero"),
        (2, raw(), "frozen"),
        (2, raw(x=math.nan), "NaN"),
        (2, (1.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0), "orientation"),
        (1.9, raw(x=3), "repeated"),
        (1.8, raw(x=3), "out-of-order"),
        (math.nan, raw(x=3), "stamped 0"),
        (500, raw(x=3), "jumped"),
    ],
)
def test_unusable_messages_are_skipped_and_counted(stamp, pose, cause):
    reader = PoseReader(MOCAP)
    assert reader.read(1.9, 1.9, raw())
    assert reader.read(2, stamp, pose) is None
    assert cause in "".join(reader.skipped)
    assert reader.read(2.1, 2.1, raw(x=4))[0] == 2.1


def test_odometry_may_stand_still_at_the_origin():
    reader = PoseReader(Sensor("odom", MOCAP.outputs, clock="shared"))
    assert all(reader.read(t, t, (0.0,) * 6 + (1.0,)) for t in (1, 2, 3))


def test_a_late_message_keeps_its_own_time():
    reader = PoseReader(MOCAP)
    reader.read(1, 1, raw())
    assert reader.read(1.5, 1.1, raw(x=3))[0] == 1.1


@pytest.mark.parametrize(("offset", "error"), [(0.77, 0.004), (-3600.0, 0.004), (0.0, 0.0)])
def test_a_sensors_clock_offset_is_found(offset, error):
    reader, rng = PoseReader(replace(MOCAP, clock="auto")), np.random.default_rng(0)
    times = np.arange(0, 5, 0.02)
    seen = [reader.read(t + rng.uniform(0, 0.015), t + offset, raw(x=t + 1)) for t in times]
    assert [found[0] for found in seen[50:]] == pytest.approx(times[50:], abs=error)


@pytest.mark.parametrize("step", [0.2, -0.2])
def test_a_sensors_clock_being_set_is_noticed(step):
    reader = PoseReader(replace(MOCAP, clock="own"))
    times = np.arange(0, 4, 0.02)
    seen = [(t, reader.read(t, t + step * (t > 2), raw(x=t + 1))) for t in times]
    assert reader.clock.steps == 1
    assert seen[-1][1]
    assert all(found[0] == pytest.approx(t, abs=1e-3) for t, found in seen if found)


def test_a_sensor_that_never_stamps_is_timed_by_arrival():
    reader = PoseReader(replace(MOCAP, clock="auto"))
    assert [reader.read(t, math.nan, raw(x=t)) for t in range(1, 20)][-1][0] == 19


def test_an_outlier_cannot_become_the_start():
    poses = [Pose(1, 2, 3.14), Pose(90, -90, 0), Pose(1.01, 2, -3.14)]
    found = typical_pose(poses)
    assert (found.x, found.y, abs(found.yaw)) == pytest.approx((1.01, 2, 3.14), abs=2e-5)


@pytest.mark.parametrize("jump", [0.3, -0.3])
def test_a_wall_clock_jump_is_noticed(jump):
    offset = [0]
    watch = ClockWatch(lambda: time.monotonic_ns() + offset[0], None)
    time.sleep(0.05)
    assert watch.jump() == 0
    offset[0] = round(jump * 1e9)
    assert watch.jump() == pytest.approx(jump, abs=0.1)


def test_an_acceleration_becomes_a_ramp_that_ends_on_zero():
    problem = load_problem("unicycle").live()
    plan = certify(problem, [[-0.5, 1], [-0.5, 1]])
    plan = replace(plan, times=np.array([0.5, 1.0]), inputs=np.array([[-0.5, 1], [0.25, -1]]))
    player = Player(problem, plan, 0.0)
    commands = [command for tick in range(60) for command in player.tick(tick / 50)]
    speeds = np.array([command.speeds for command in commands])
    assert speeds[[10, 25, 35, 50]] == pytest.approx(
        np.array([[-0.1, 1], [-0.25, -1], [-0.2, -1], [0, 0]])
    )
    assert len(commands) == 51


def test_a_late_switch_aborts():
    problem = cart(timing={"lateness": 0.1})
    player = Player(problem, certify(problem, [[0.01]] * 2), 0.0)
    player.tick(0.0)
    with pytest.raises(Abort, match="late"):
        player.tick(0.61)


def test_feedback_uses_only_a_measurement_from_its_window():
    problem = cart(timing={"gap": 0.05})
    plan = certify(
        problem, [[0.0]] * 2, gains=np.array([[[0.0]], [[-2.0]]]), reference=np.zeros((2, 1))
    )
    fed, starved = Player(problem, plan, 0.0), Player(problem, plan, 0.0)
    for player in (fed, starved):
        player.tick(0.0)
        player.measured(0.4, np.array([9.0]))
        player.measured(0.51, np.array([9.0]))
        assert player.tick(0.52)[0].inputs == [0]
    fed.measured(0.48, np.array([0.1]))
    assert fed.tick(0.54)[0].inputs == pytest.approx([-0.2])
    with pytest.raises(Abort, match="stale_measurements"):
        starved.tick(0.62)
