"""Logs as their tools write them give the verdict of the clean file."""

import dataclasses
import math

import numpy as np
import pytest

from afd_ros import InputError, Verdict
from afd_ros.problem.loader import load_problem, parse_problem
from afd_ros.recordings.bags.bag import Bag
from afd_ros.recordings.bags.sensor_survey import survey
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Seen, Selection, Sent
from support.equipped import TEXT, Equipment, drive, nanoseconds, pose_of, topics, wired, write
from support.problems import json_lines

ROWS = drive("flat")[30:90]
ON_TF = wired(mocap={"topic": "/tf", "type": "tf", "frames": ["map", "base"]})
CLEAN = "time,v,w,x,y,yaw,odom_x,odom_y,odom_yaw"


def verdict(path, text=TEXT, **selection):
    """What fits, and the sensors and the reading that say so."""
    for run in read_runs(path, parse_problem(text), Selection(**selection)):
        found = replay(run).verdict
    (rejection,) = found.rejections
    return (
        found.consistent,
        run.absent,
        rejection.output,
        pytest.approx(rejection.measured, abs=1e-4),
    )


def saved(folder, **files):
    folder.mkdir(exist_ok=True)
    for name, lines in files.items():
        (folder / f"{name}.csv").write_text("".join(f"{line}\n" for line in lines))
    return folder if len(files) > 1 else folder / f"{name}.csv"


def table(header, cells, delimiter=","):
    rows = (cells(t, *inputs, pose_of(seen), pose_of(seen, "odom_")) for t, inputs, seen in ROWS)
    return [*header.split("\n"), *(delimiter.join(map(str, row)) for row in rows)]


def quaternion(pose):
    return 0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)


def in_mm_and_degrees(t, v, w, mocap, odom):
    poses = ((1e3 * p.x, 1e3 * p.y, math.degrees(p.yaw)) for p in (mocap, odom))
    return 1e3 * t, 1e3 * v, math.degrees(w), *next(poses), *next(poses)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    lines = table(CLEAN, lambda t, v, w, mocap, odom: (t, v, w, *mocap, *odom))
    found = verdict(saved(tmp_path_factory.mktemp("clean"), log=lines))
    assert found[0] == ("flat",)
    return found


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        (f"{CLEAN}\nms,mm/s,deg/s,mm,mm,deg,mm,mm,°", ","),
        (f"{CLEAN}\n# [ms] [mm/s] [°/s] [mm] [mm] [deg] [mm] [mm] [deg]".replace(",", " "), " \t"),
        ("t (ms) v (mm/s) w (dps) x_mm y_mm yaw_deg odom_x [mm] odom_y [mm] odom_yaw [deg]", " "),
    ],
)
def test_units(tmp_path, clean, header, delimiter):
    assert verdict(saved(tmp_path, log=table(header, in_mm_and_degrees, delimiter))) == clean


@pytest.mark.parametrize(
    ("units", "advice"),
    [
        ("ms,mm/s,deg/s,deg,mm,deg,mm,mm,deg", "'x' is in deg, where m"),
        ("ms,mm/s,deg/s,cubits,mm,deg,mm,mm,deg", "unknown unit 'cubits'"),
        ("ms,mm/s,deg/s", "not one for each column"),
    ],
)
def test_units_that_cannot_be_right(tmp_path, units, advice):
    with pytest.raises(InputError, match=rf"log.csv:\d: .*{advice}"):
        verdict(saved(tmp_path, log=table(f"{CLEAN}\n{units}", in_mm_and_degrees)))


def test_quaternion_columns(tmp_path, clean):
    def cells(t, v, w, mocap, odom):
        return t, v, w, *mocap[:2], *quaternion(mocap), *odom[:2], *quaternion(odom)[2:]

    header = "time,v,w,x,y,qx,qy,qz,qw,odom_x,odom_y,odom.orientation.z,odom.orientation.w"
    assert verdict(saved(tmp_path, log=table(header, cells))) == clean
    path = saved(tmp_path, log=table(header.replace("qx,qy,qz,qw", "a,b,c,d"), cells))
    assert verdict(path, columns={"yaw": "a,b,c,d"}) == clean
    with pytest.raises(InputError, match=r"log.csv:\d+: .*long, not 1"):
        verdict(path, columns={"yaw": "a,b,c,x", "x": "d"})


def test_commands_and_poses_in_separate_files(tmp_path, clean):
    def files(shift):
        return {
            "commands": table(
                "# Time [s]    drive speed    w", lambda t, v, w, *_: (t + shift, v, w), " \t "
            ),
            "mocap": table("", lambda t, v, w, p, _: (t, *p[:2], 0, *quaternion(p)), " ")[1:],
            "odom": table("time x y yaw", lambda t, v, w, _, odom: (t, *odom), " "),
            "README": ["Driven on the third floor, in no time."],
        }

    columns = {"v": "drive speed"}
    assert verdict(saved(tmp_path / "a", **files(0)), columns=columns) == clean
    with pytest.raises(InputError, match=r"begins .* after commands.csv ends"):
        verdict(saved(tmp_path / "b", **files(-100)), columns=columns)
    with pytest.raises(InputError, match="both have a column for 'v'"):
        verdict(saved(tmp_path / "c", **files(0), more=files(0)["commands"]), columns=columns)


def leaves(value, path=()):
    """Each number or text of a message, with its path."""
    if dataclasses.is_dataclass(value):
        for field in dataclasses.fields(value):
            if field.name[0].islower():
                yield from leaves(getattr(value, field.name), (*path, field.name))
    elif isinstance(value, list | np.ndarray):
        yield from [(path, "")] * (len(value) == 0)
        for index, item in enumerate(value):
            yield from leaves(item, (*path, index))
    else:
        yield path, value if isinstance(value, str) or "stamp" in path else float(value)


def as_rostopic(messages):
    def cells(message):
        found = {}
        for path, value in leaves(message):
            name = "field" + "".join(f".{s}" if isinstance(s, str) else str(s) for s in path)
            if path[-1] in ("sec", "nanosec"):
                name = name.rpartition(".")[0]
                found.setdefault(name.replace("stamp", "seq"), 0)
                value += 10**9 * found.get(name, 0)
            found |= {} if path[-1] == "effort" else {name: value}
        return found

    rows = (",".join(map(str, [nanoseconds(t), *cells(m).values()])) for t, m in messages)
    return [",".join(["%time", *cells(messages[0][1])]), *rows]


def as_ros2_echo(messages, info=True):
    return [
        f"{nanoseconds(t)},{nanoseconds(t)},{k},None," * info
        + ",".join(str(value) for _, value in leaves(message))
        for k, (t, message) in enumerate(messages)
    ]


def as_plotjuggler(by_topic, time="__time", rename=lambda name: name):
    rows = {}
    for topic, messages in by_topic.items():
        for t, message in messages:
            for path, value in leaves(message):
                if path[0] == "transforms":
                    path = ("map", "base", *path[3:]) if path[2] == "transform" else ()
                elif path[0] in ("position", "velocity"):
                    path = message.name[path[1]], path[0]
                if path and not isinstance(value, str) and isinstance(path[-1], str):
                    rows.setdefault(t, {})[rename("/".join((topic, *path)))] = f"{value:.9f}"
    names = sorted({name for row in rows.values() for name in row})
    lines = (
        ",".join([f"{nanoseconds(t) / 1e9:.6f}", *(row.get(name, "") for name in names)])
        for t, row in sorted(rows.items())
    )
    return [",".join([time, *names]), *lines]


@pytest.fixture(scope="module")
def recorded():
    make = Equipment()
    return {topic: messages[:90] for topic, messages in topics("flat").items()} | {
        "/tf": [(t, make.tf(t, "map", "base", pose_of(y))) for t, _, y in drive("flat")[:90]],
        "/joint_states": [
            (t, make.joints(t, left_wheel=y["left_speed"], right=0))
            for t, _, y in drive("flat")[:90]
        ],
    }


EXPORTS = {
    "rostopic": lambda r: {f"run-{t.replace('/', '_')}": as_rostopic(m) for t, m in r.items()},
    "ros2": lambda r: {t[1:]: ["WARNING: topic", *as_ros2_echo(m)] for t, m in r.items()},
    "ros2 by stamps": lambda r: {t[1:]: as_ros2_echo(m, t == "/cmd_vel") for t, m in r.items()},
    "ros2, saved again": lambda r: {
        t[1:]: ["sep=;", *('"' + line.replace(",", '"; "') + '"' for line in as_ros2_echo(m))]
        for t, m in r.items()
    },
    "plotjuggler, saved again": lambda r: {
        "all": ["\t".join(line.split(",")[::-1]) for line in as_plotjuggler(r)]
    },
    "plotjuggler": lambda r: {"all": as_plotjuggler(r)},
    "older plotjuggler": lambda r: {
        "all": as_plotjuggler(
            r, rename=lambda n: n.replace("pose/pose", "pose").replace("twist/twist", "twist")
        )
    },
    "plotjuggler by topic": lambda r: {
        f"run__{t[1:]}": as_plotjuggler({t: m}, "time", lambda n, t=t: n.removeprefix(f"{t}/"))
        for t, m in r.items()
    },
}


@pytest.fixture(scope="module")
def of_the_bag(tmp_path_factory, recorded):
    found = verdict(write(tmp_path_factory.mktemp("bag") / "bag", recorded), ON_TF)
    assert found[:2] == (("flat",), ("tyre",))
    return found


@pytest.mark.parametrize("tool", EXPORTS)
def test_exported_topics(tmp_path, recorded, of_the_bag, tool):
    path = saved(tmp_path, **EXPORTS[tool](recorded))
    assert verdict(path, ON_TF) == of_the_bag
    with Bag(path) as bag:
        assert list(survey(bag, Selection())) == ["mocap", "odometry", "imu"]


def test_exports_that_cannot_be_read_say_why(tmp_path, recorded):
    commands, odom = recorded["/cmd_vel"], recorded["/odom"]
    untimed = saved(tmp_path / "a", cmd_vel=as_ros2_echo(commands, False), odom=as_ros2_echo(odom))
    with pytest.raises(InputError, match=r"cmd_vel.csv:1: .*--include-message-info"):
        verdict(untimed)
    lines = as_rostopic(commands)
    for line, advice in (
        ("1.76E+18" + ",0" * 6, "rounded"),
        (f"{nanoseconds(9)}{',x' * 6}", "not a number"),
    ):
        with pytest.raises(InputError, match=rf"cmd_vel.csv:92: .*{advice}"):
            verdict(saved(tmp_path / "b", cmd_vel=[*lines, line], odom=as_rostopic(odom)))


def test_a_real_folder_from_rostopic(shared):
    folder = shared / "recordings" / "kobuki"
    (events,) = (
        list(run.events) for run in read_runs(folder, load_problem("turtlebot3"), Selection())
    )
    commands, poses = (
        np.loadtxt(f, delimiter=",", skiprows=1, usecols=(1, 6) if "comm" in f.name else (5, 6))
        for f in sorted(folder.iterdir())
    )
    assert [event.inputs for event in events if isinstance(event, Sent)] == commands.tolist()
    seen = [event.pose[:2] for event in events if isinstance(event, Seen)]
    assert len(seen) > 0.95 * len(poses)
    assert seen[-1] == tuple(poses[-1])


def test_a_fleet_is_judged_bag_by_bag_and_summed_up(afd, tmp_path, monkeypatch):
    monkeypatch.setattr(Verdict, "sizes", {})  # sizing is slow
    (problem := tmp_path / "robot.yaml").write_text(TEXT)
    (fleet := tmp_path / "fleet" / "bare").mkdir(parents=True)
    for name, mode in ("robot_9", "nominal"), ("robot_10", "flat"):
        bag = write(fleet.parent / name, topics(mode))
        (fleet / f"{name}.mcap").write_bytes((bag / f"{name}.mcap").read_bytes())
    write(fleet.parent / "robot_11", topics("flat"), ["/cmd_vel"])
    (fleet.parent / "README.txt").write_text("Monday's runs")
    status, printed, said = afd("replay", problem, fleet.parent)
    assert (status, "robot_11: has no Twist" in said) == (2, True)
    *_, summary = printed.partition("Finding")
    assert [line.split()[2] for line in summary.splitlines()[1:5]] == ["healthy", "faulty"] * 2
    assert printed.endswith("5 runs: 2 healthy, 2 faulty, 1 not read.\n")
    lines = json_lines(afd("replay", problem, fleet, "--json")[1])
    assert [line["consistent"] for line in lines] == [["nominal"], ["flat"]]
