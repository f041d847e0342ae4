"""A gyro as the second sensor."""

import math

import pytest

from afd_ros import InputError, Planner
from afd_ros.hardware.gyro import Gyro
from afd_ros.hardware.poses import StartFrame
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.sensor_survey import survey
from afd_ros.recordings.stream import Selection
from support.equipped import TEXT, drive, gyro_rates, judged, topics, wired, write


def test_the_heading_is_the_trapezoid_integral():
    gyro = Gyro()
    headings = [gyro.heading(time, rate) for time, rate in [(5, 1), (6, 3), (8, 3)]]
    assert headings == [Pose(), Pose(0, 0, 2), Pose(0, 0, 8)]


@pytest.mark.parametrize(
    ("mode", "up", "stated"),
    [("nominal", (0, 0, -1), "-z"), ("flat", (1, 0, 0), "x"), ("nominal", (3, 0, 4), [3, 0, 4])],
)
def test_a_gyro_in_any_mounting_sees_what_the_odometry_cannot(tmp_path, mode, up, stated):
    bag, text = write(tmp_path / "bag", topics(mode, up), ["/mocap"]), wired(imu={"up": stated})
    fitting, notes = judged(bag, text)
    assert fitting == (mode,)
    assert "without sensor mocap" in notes
    assert judged(bag, text, imu_topic="none")[0] == ("nominal", "flat")


def test_only_the_odometry_has_to_be_in_the_bag(tmp_path):
    fitting, notes = judged(write(tmp_path / "a", topics("flat"), ["/mocap", "/imu"]))
    assert fitting == ("nominal", "flat")
    assert "without sensor imu" in notes
    with pytest.raises(InputError, match="has no Odometry messages"):
        judged(write(tmp_path / "b", topics("flat"), ["/odom"]))
    with pytest.raises(InputError, match="--imu-topic /odom carries Odometry, not Imu"):
        judged(tmp_path / "a", imu_topic="odom")


@pytest.mark.parametrize("column", ["imu_yaw", "imu_yaw_rate"])
def test_a_table_has_the_heading_or_the_rate(tmp_path, column):
    rows = drive("flat")
    lines = [f"time,v,w,odom_x,odom_y,odom_yaw,{column}"]
    for (time, inputs, seen), rate in zip(rows, gyro_rates(rows), strict=True):
        last = seen["imu_yaw"] + 2 if column == "imu_yaw" else rate
        lines.append(",".join(map(str, [time, *inputs, *[*seen.values()][3:6], last])))
    (path := tmp_path / "log.csv").write_text("\n".join(lines))
    assert judged(path)[0] == ("flat",)


@pytest.mark.parametrize(
    ("up", "gravity", "found"),
    [((0, -1, 0.02), 9.8, "-y"), ((3, 0, 4), 1, (0.6, 0, 0.8)), ((0, 0, 1), 0, "z")],
)
def test_the_survey_finds_the_sensors_and_the_mounting(tmp_path, up, gravity, found):
    recorded = topics("nominal", up, gravity)
    with Bag(write(tmp_path / "bag", recorded | {"/target": recorded["/mocap"][:2]})) as bag:
        sensors = survey(bag, Selection())
        assert [(name, s.topic, s.type) for name, s in sensors.items()] == [
            ("mocap", "/mocap", "pose"),
            ("odometry", "/odom", "odometry"),
            ("imu", "/imu", "imu"),
        ]
        assert sensors["imu"].up == found
        assert list(survey(bag, Selection(pose_topics=("odom",), imu_topic="none"))) == ["odometry"]


def test_a_gyro_never_places_the_robot():
    problem, place = parse_problem(TEXT), Pose(1, 2, math.pi / 2)
    assert list(problem.robot.sensors) == ["mocap", "odometry", "imu", "wheels", "tyre"]
    assert StartFrame(problem, {"imu": Pose(0, 0, 1), "odometry": place}).origin == place
    lines = [
        line
        for line in TEXT.splitlines()
        if "imu" in line or not any(word in line for word in ("value:", "topic:"))
    ]
    alone = "\n".join([*lines, "safety: {position: [px, py], frame: map}"])
    with pytest.raises((InputError, NoSafePlan), match="map"):
        Planner(parse_problem(alone)).plan()


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (wired(imu={"up": [0, 0, 0]}), "no direction"),
        (wired(imu={"up": "down"}), "Use one of: x, y, z, -x"),
        (wired(imu={"offset": [0, 0, 1]}), "unknown key 'offset'"),
        (wired(imu={"outputs": {"x": "imu_yaw"}}), "only a yaw"),
        (wired(mocap={"up": "-z"}), "unknown value"),
        (TEXT.replace("measured", "known"), "Set robot.start to measured"),
    ],
    ids=lambda value: value[:20],
)
def test_mistakes_in_the_file(text, advice):
    with pytest.raises(InputError, match=rf"problem:\d+: robot.sensors.*{advice}"):
        parse_problem(text)


@pytest.mark.parametrize(
    ("frame", "stated", "found"), [("camera_gyro_optical_frame", None, "-y"), ("imu", "x", "x")]
)
def test_a_gyro_without_gravity_points_as_its_frame_or_its_owner_says(
    tmp_path, frame, stated, found
):
    recorded = topics("nominal", (0, -1, 0), 0)
    for _, message in recorded["/imu"]:
        message.header.frame_id = frame
    with Bag(write(tmp_path / "bag", recorded)) as bag:
        assert survey(bag, Selection(imu_up=stated))["imu"].up == found


def test_the_survey_prefers_an_odometry_to_its_filtered_copy(tmp_path):
    odometry = (recorded := topics("nominal")).pop("/odom")
    recorded |= {"/platform/odom/filtered": odometry, "/platform/odom": odometry}
    with Bag(write(tmp_path / "bag", recorded, ["/mocap"])) as bag:
        assert survey(bag, Selection())["odometry"].topic == "/platform/odom"
