"""Poses from /tf and from SLAM, wheel speeds, and any field, in bags."""

import json
import math

import jsonschema
import numpy as np
import pytest
import yaml
from rosbags.typesys import get_types_from_msg
from scipy.spatial.transform import Rotation

from afd_ros import InputError
from afd_ros.hardware.transforms import Link, compose, inverse
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import config_folder, parse_problem
from afd_ros.problem.sensor_entries import entry_of
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.sensor_survey import survey
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Measured, Seen, Selection, Sent
from afd_ros.simulation.anchors import Anchors
from support.bags import ODOMETRY, POSE
from support.equipped import (
    TEXT,
    Equipment,
    drive,
    judged,
    nanoseconds,
    pose_of,
    topics,
    wired,
    write,
)
from support.problems import cart

MAKE = Equipment()
ON_MAP, MOUNT = Pose(3, -2, 3.0), Pose(0.1, 0.05, 0.4)
TF = {"topic": "/tf", "type": "tf", "frames": ["map", "base"]}


def wheels_only(mode):
    return {name: each for name, each in topics(mode).items() if name in ("/cmd_vel", "/odom")}


def with_slam(mode, every=1, corrects=True):
    """map, odom, footprint and base, with a correction at every so many ticks, stamped ahead."""
    links, unmount = [], MOUNT.relative(Pose())
    for tick, (time, _, seen) in enumerate(drive(mode)):
        wheels = pose_of(seen, "odom_")
        if tick % every == 0:
            truth = pose_of(seen) if corrects else wheels
            correction = ON_MAP.compose(truth).compose(wheels.relative(Pose()))
            correction = correction if corrects else ON_MAP
        links.append((time, MAKE.tf(time, "odom", "footprint", wheels.compose(unmount))))
        links.append((time, MAKE.tf(time + 0.5 * (every > 1), "/map", "odom", correction)))
    static = [(0.0, MAKE.tf(-100, "footprint", "base", MOUNT))]
    return wheels_only(mode) | {"/tf": links, "/tf_static": static}


def surveyed(path, **selection):
    with Bag(path) as bag:
        return survey(bag, Selection(**selection), notes := []), "; ".join(notes)


def test_transforms_agree_with_scipy():
    turns, places = Rotation.random(2, random_state=0), np.array([[1, 2, 3], [-2, 0.5, 1]])
    first, second = ((*p, *q) for p, q in zip(places, turns.as_quat(), strict=True))
    both = compose(inverse(first), second)
    assert both[:3] == pytest.approx(turns[0].inv().apply(places[1] - places[0]))
    assert Rotation.from_quat(both[3:]).approx_equal(turns[0].inv() * turns[1])
    link = Link("map", [0, 4], [first, (*second[:3], *-np.array(second[3:]))])
    quarter = Rotation.from_rotvec((turns[0].inv() * turns[1]).as_rotvec() / 4)
    assert Rotation.from_quat(link.at(1)[3:]).approx_equal(turns[0] * quarter)
    assert link.at(5) is None


@pytest.mark.parametrize("mode", ["nominal", "flat"])
def test_a_pose_through_a_chain_of_frames(tmp_path, mode):
    bag = write(tmp_path / "bag", with_slam(mode))
    assert judged(bag, wired(mocap=TF))[0] == (mode,)
    assert judged(bag, pose_topics=("/tf:map:base", "odom"))[0] == (mode,)


def test_frames_that_are_not_named_or_not_joined(tmp_path):
    bag = write(tmp_path / "bag", with_slam("flat"))
    with pytest.raises(InputError, match=r"--pose-topic /tf:map:footprint.* map to odom"):
        judged(bag, pose_topics=("/tf", "odom"))
    with pytest.raises(InputError, match=r"joins world to base.*base, footprint, map, odom"):
        judged(bag, pose_topics=("/tf:world:base", "odom"))
    fitting, notes = judged(bag, wired(mocap=TF | {"frames": ["world", "base"]}))
    assert fitting == ("nominal", "flat")
    assert "does not join world to base" in notes


@pytest.mark.parametrize("mode", ["nominal", "flat"])
def test_slam_on_tf_counts_only_when_it_corrects_the_odometry(tmp_path, mode):
    bag = write(tmp_path / "bag", with_slam(mode, every=24))
    mocap = surveyed(bag)[0]["mocap"]
    assert (mocap.frames, mocap.gap) == (("map", "base"), pytest.approx(0.95, abs=0.06))
    assert judged(bag, wired(mocap=TF | {"gap": mocap.gap}))[0] == (mode,)


def test_a_slow_pose_goes_by_the_odometrys_clock_however_late_it_comes(tmp_path):
    recorded, ahead, rng = wheels_only("flat"), 0.77, np.random.default_rng(0)

    def poses(kind, prefix, rows):
        return [MAKE.pose(kind, nanoseconds(t + ahead), *pose_of(y, prefix)) for t, _, y in rows]

    rows = drive("flat")
    times = [time for time, _, _ in rows]
    recorded["/odom"] = list(zip(times, poses(ODOMETRY, "odom_", rows), strict=True))
    arrivals = times[44::20] + rng.uniform(0.05, 0.45, len(times[44::20]))
    recorded["/mocap"] = list(zip(arrivals, poses(POSE, "", rows[44::20]), strict=True))
    bag, text = write(tmp_path / "bag", recorded), wired(mocap={"gap": 1})
    assert surveyed(bag)[0]["mocap"].gap == 0.8
    for run in read_runs(bag, parse_problem(text), Selection()):
        seen = [e.time for e in run.events if isinstance(e, Seen) and e.sensor == "mocap"]
    assert seen == pytest.approx(times[44::20], abs=0.002)
    assert judged(bag, text)[0] == ("flat",)


def test_what_repeats_the_odometry_is_no_second_sensor(tmp_path):
    recorded = with_slam("flat", corrects=False)
    recorded["/robot_pose"] = [
        (t + 0.05, MAKE.pose(POSE, nanoseconds(t + 0.05), *ON_MAP.compose(pose.compose(MOUNT))))
        for t, pose in ((t, pose_of(seen, "odom_")) for t, _, seen in drive("flat"))
    ]
    sensors, notes = surveyed(bag := write(tmp_path / "bag", recorded))
    assert list(sensors) == ["odometry"]
    assert "/robot_pose merely repeats the odometry" in notes
    assert "/tf:map:base merely repeats the odometry" in notes
    assert list(surveyed(bag, pose_topics=("robot_pose", "odom"))[0]) == ["odometry"]


def test_wheel_speeds_among_other_joints(tmp_path):
    def bag(name, gain):
        rows = drive("nominal")
        wheels = [
            (t, MAKE.joints(t, right=0, left_wheel=gain * y["left_speed"])) for t, _, y in rows
        ]
        arm = [(t, MAKE.joints(t, elbow=1)) for t, _, _ in rows]
        return write(tmp_path / name, wheels_only("nominal") | {"/joint_states": arm + wheels})

    assert judged(bag("right", 1))[0] == ("nominal", "flat")
    assert judged(bag("slow", 0.5))[0] == ()
    with pytest.raises(InputError, match=r"velocity for left\. .*elbow, left_wheel, right"):
        judged(tmp_path / "right", wired(wheels={"outputs": {"left": "left_speed"}}))


def test_any_field_of_a_type_that_only_the_bag_defines(tmp_path):
    store = Equipment().store
    store.register(get_types_from_msg("string side\nfloat32[] bar", "garage/msg/Tyres"))
    tyres = [
        (t, store.types["garage/msg/Tyres"]("left", np.array([2, y["pressure"]], np.float32)))
        for t, _, y in drive("flat")
    ]
    bag = write(tmp_path / "bag", wheels_only("flat") | {"/tyre": tyres}, store=store)

    def reading(path):
        return judged(bag, wired(tyre={"outputs": {path: "pressure"}}))[0]

    assert (reading("bar.1"), reading("bar[0]")) == (("flat",), ("nominal",))
    for path, advice in (
        ("bars.1", "Did you mean 'bar'"),
        ("side", "not a number"),
        ("bar.2", "finite"),
    ):
        with pytest.raises(InputError, match=f"/tyre: .*{advice}"):
            reading(path)


def test_a_plant_that_is_no_mobile_base(tmp_path):
    store = Equipment().store
    store.register(
        get_types_from_msg("std_msgs/Header header\nfloat64[] values", "afd_ros/msg/Vector")
    )
    recorded = {
        "/inputs": [(0.0, store.types["afd_ros/msg/Vector"](MAKE.header(0), np.array([0.5])))],
        "/level": [(1.0, store.types["std_msgs/msg/Float64"](0.25))],
    }
    sensor = {"topic": "level", "type": "fields", "outputs": {"data": "seen"}}
    problem = cart(robot={"sensors": {"level": sensor}})
    runs = read_runs(write(tmp_path / "bag", recorded, store=store), problem, Selection())
    assert [list(run.events) for run in runs] == [[Sent(0, [0.5]), Measured(1, [0.25])]]


def test_a_measured_start_leaves_other_outputs_as_they_are():
    outputs = np.array([*[0.0] * 6, 0.3, 4.0, 2.0])
    read = Anchors(parse_problem(TEXT), ON_MAP, [outputs]).read(outputs)
    assert read == pytest.approx([*[0.0] * 7, 4.0, 2.0])


def test_sensors_are_written_as_they_are_read():
    text = wired(
        mocap=TF | {"gap": 2, "offset": [0, 1, math.pi]},
        imu={"up": [1, 0, 1]},
        tyre={"message": "sensor_msgs/FluidPressure"},
    )
    problem, content = parse_problem(text), yaml.safe_load(text)
    content["robot"]["sensors"] = {n: entry_of(s) for n, s in problem.robot.sensors.items()}
    assert parse_problem(yaml.safe_dump(content, sort_keys=False)).robot == problem.robot
    jsonschema.validate(content, json.loads((config_folder() / "problem.schema.json").read_text()))
    assert problem.robot.slow_outputs == {"x", "y", "yaw"}


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"mocap": {"type": "tf"}}, "`frames` is missing"),
        ({"mocap": TF | {"frames": ["map"]}}, r"such as \[map, base_link\]"),
        ({"imu": {"gap": 1}}, "unknown key 'gap'"),
        ({"tyre": {"outputs": {"a b": "pressure"}}}, "a field's path"),
        ({"tyre": {"message": "float"}}, "a type such as"),
    ],
)
def test_mistakes_in_the_file(changes, advice):
    with pytest.raises(InputError, match=rf"problem:\d+: robot.sensors.*{advice}"):
        parse_problem(wired(**changes))
