"""Tables of measured speeds, which are integrated into poses, and a table's sensors."""

import math

import numpy as np
import pytest

from afd_ros import InputError, Verdict
from afd_ros.calibration.reading import read
from afd_ros.kinds.loader import load_kind
from afd_ros.problem.loader import load_problem, parse_problem
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Measured, Selection, Sent
from support.equipped import TEXT, drive, gyro_rates, pose_of, wired

USUAL = "timestamp,cmd_vx,cmd_vy,cmd_wz,odom_vx,odom_vy,odom_wz,imu_gz"
TIMES = np.arange(41) / 20
PROBLEM = parse_problem(TEXT)


def saved(path, header, rows, delimiter=","):
    path.parent.mkdir(exist_ok=True)
    lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
    path.write_text("\n".join(filter(None, lines)) + "\n")
    return path


def circling(tmp_path, header=USUAL, times=TIMES, turn=0.5, gyro=0.4):
    return saved(
        tmp_path / "log.csv", header, ((t, 0.2, 0, 0.5, 0.2, 0, turn, gyro) for t in times)
    )


def runs(path, problem=PROBLEM, **selection):
    """Each run with its commands, and its last outputs by name."""
    for run in read_runs(path, problem, Selection(**selection)):
        events = list(run.events)
        *_, last = (event.outputs for event in events if isinstance(event, Measured))
        outputs = {n: y for n, y in zip(problem.outputs, last, strict=True) if not math.isnan(y)}
        yield run, {tuple(event.inputs) for event in events if isinstance(event, Sent)}, outputs


def arc(seconds):
    turn = 0.5 * seconds
    pose = {"odom_x": 0.4 * math.sin(turn), "odom_y": 0.4 - 0.4 * math.cos(turn), "odom_yaw": turn}
    return pytest.approx(pose | {"imu_yaw": 0.4 * seconds})


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        (USUAL, {}),
        ("time,v,a,w,odom_v,b,odom_w,gyro_z", {}),
        ("t,cmd_vel.linear.x,a,cmd_vel.angular.z,vx_meas,vy_meas,wz_meas,imu_yaw_rate", {}),
        (
            "time,gas,a,steer,vel encoder,b,turning,W (IMU)",
            {"cmd_vx": "gas", "w": "steer", "odom_vx": "vel encoder", "odometry_wz": "turning"}
            | {"imu_gz": "W (IMU)"},
        ),
    ],
)
def test_speeds_become_the_pose_on_a_circle(tmp_path, header, columns):
    ((run, commands, outputs),) = runs(circling(tmp_path, header), columns=columns)
    assert (commands, outputs) == ({(0.2, 0.5)}, arc(2))
    assert "into the pose of odometry" in run.notes[0]


def test_units_and_the_gyros_mounting(tmp_path):
    header = USUAL.replace("odom_wz", "odom_wz_dps").replace("imu_gz", "imu_gz (deg/s)")
    path = circling(tmp_path, header, turn=math.degrees(0.5), gyro=-math.degrees(0.4))
    assert next(runs(path, parse_problem(wired(imu={"up": "-z"}))))[2] == arc(2)
    assert "imu" in next(runs(path, parse_problem(wired(imu={"up": "y"}))))[0].absent


def test_a_pose_is_preferred_and_half_of_the_speeds_will_not_do(tmp_path):
    path = saved(tmp_path / "a.csv", "time,v,w,x,y,yaw,odom_vx,odom_wz", [(0, 1, 0, 3, 2, 1, 9, 9)])
    assert next(runs(path, load_problem("turtlebot3")))[2] == {"x": 3, "y": 2, "yaw": 1}
    with pytest.raises(InputError, match="or its speeds as odom_vx, odom_vy, odom_wz"):
        list(runs(circling(tmp_path, USUAL.replace("odom_vy", "a")), load_problem("go2")))
    with pytest.raises(InputError, match="no column for 'typo'"):
        list(runs(circling(tmp_path), columns={"imu_gz": "typo"}))


def test_nothing_is_integrated_across_a_gap(tmp_path):
    path = circling(tmp_path, times=[*TIMES[:11], *TIMES[20:]])
    (first, _, before), (second, _, after) = runs(path)
    assert (before, after) == (arc(0.5), arc(1))
    assert "missing for 0.5 s before 1.00 s" in first.notes[-1]
    assert second.name.endswith("[from 1.00 s]")
    assert [outputs for *_, outputs in runs(path, begin=1.2, end=1.5)] == [arc(0.5)]
    ((run, _, _),) = runs(path, load_problem("go2"))
    assert "what follows is left out" in run.notes[-1]
    ((run, _, outputs),) = runs(circling(tmp_path, times=np.delete(TIMES, 7)))
    assert (outputs, "over 1 gap" in run.notes[-1]) == (arc(2), True)


@pytest.mark.parametrize("mode", ["nominal", "flat"])
def test_a_gap_in_which_the_robot_turns_changes_no_verdict(tmp_path, monkeypatch, mode):
    monkeypatch.setattr(Verdict, "sizes", {})  # sizing is slow
    rows = drive(mode)
    table = [
        (t, *inputs, *(rows[k - 1][1] if k else inputs), rate)
        for k, ((t, inputs, _), rate) in enumerate(zip(rows, gyro_rates(rows), strict=True))
        if not 2.2 < t < 3.6
    ]
    path = saved(tmp_path / "log.csv", "time,v,w,odom_vx,odom_wz,imu_gz", table)
    verdicts = [replay(run).verdict.consistent for run in read_runs(path, PROBLEM, Selection())]
    assert verdicts == [(mode,)] * 2


def test_headings_with_spaces_are_shown_whole_and_can_be_named(tmp_path):
    header = "elapsed time sensors,W (IMU),vel encoder,throttle,steering,vicon time,vicon x,y,yaw"
    path = saved(tmp_path / "log.csv", header, [(t, 9, 0, 1, 0.5, 7, t, 0, 0) for t in (0, 1)])
    problem, quoted = load_problem("turtlebot3"), ", ".join(map(repr, header.split(",")))
    with pytest.raises(InputError) as refusal:
        list(runs(path, problem))
    assert quoted in str(refusal.value)
    columns = {"time": "elapsed time sensors", "v": "throttle", "x": "vicon x"}
    with pytest.raises(InputError, match="no column for 'w'"):
        list(runs(path, problem, columns=columns))
    ((_, commands, outputs),) = runs(path, problem, columns=columns | {"w": "steering"})
    assert (commands, outputs) == ({(1, 0.5)}, {"x": 1, "y": 0, "yaw": 0})


FILES = {
    "commands": ("time v w", lambda v, w, mocap, odom: (v, w)),
    "odom": ("time x y yaw", lambda v, w, mocap, odom: odom),
    "odometry": ("time v w", lambda v, w, mocap, odom: (v, w)),
    "gyro": ("time wz", lambda v, w, mocap, odom: (w,)),
    "mocap": (
        "",
        lambda v, w, p, _: (*p[:2], 0, 0, 0, math.sin(p.yaw / 2), math.cos(p.yaw / 2)),
    ),
    "plain": ("time v w x y yaw odom_vx odom_wz", lambda v, w, mocap, odom: (v, w, *odom, v, w)),
    "both": ("time v w x y yaw odom_x odom_y odom_yaw", lambda v, w, p, odom: (v, w, *p, *odom)),
    "twice": ("time v w x y yaw odom_x odom_y odom_yaw", lambda v, w, _, p: (v, w, *p, *p)),
    "speeds": ("time cmd_vx cmd_wz odom_vx odom_wz imu_gz", lambda v, w, *_: (v, w, v, w, w)),
}


@pytest.mark.parametrize(
    ("files", "sensors"),
    [
        ("commands odom mocap", "mocap odometry"),
        ("commands odom mocap gyro", "mocap odometry imu"),
        ("commands odometry mocap", "mocap odometry"),
        ("commands mocap", "mocap"),
        ("commands odom", "odometry"),
        ("plain", "odometry"),
        ("both", "mocap odometry"),
        ("twice", "odometry"),
        ("speeds", "odometry imu"),
    ],
)
def test_a_calibration_finds_the_sensors_of_tables(tmp_path, files, sensors):
    for name in files.split():
        header, cells = FILES[name]
        rows = ((t, *cells(*u, pose_of(y), pose_of(y, "odom_"))) for t, u, y in drive("flat"))
        saved(tmp_path / f"{name}.txt", header, rows, " ")
    reading = read([tmp_path], load_kind("diffdrive"), Selection(), math.inf)
    (piece,) = reading.used
    assert list(reading.sensors) == sensors.split()
    assert {e.sensor for e in piece.events if not isinstance(e, Sent)} == {*reading.sensors}
