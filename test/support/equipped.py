"""One robot with every kind of sensor, whose left tyre may be flat, and bags of it."""

import functools
import math

import numpy as np
import yaml
from rosbags import rosbag2

from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.replay import replay
from afd_ros.recordings.runs import read_runs
from afd_ros.recordings.stream import Selection
from afd_ros.simulation.plant import Plant
from support.bags import EPOCH, ODOMETRY, POSE, Messages

TEXT = """\
format: 1
states:
  px: [-0.02, 0.02]
  py: [-0.02, 0.02]
  phi: [-0.02, 0.02]
  odo_x: [-0.01, 0.01]
  odo_y: [-0.01, 0.01]
  odo_phi: [-0.01, 0.01]
  gyro_phi: [-0.01, 0.01]
inputs: {v: [-0.2, 0.2], w: [-0.6, 0.6]}
parameters: {tyre: 1, bias: [-0.004, 0.004]}
disturbances: {slip: [-0.002, 0.002]}
define:
  lost: (1 - tyre) * (v - 0.1 * w)
dynamics:
  px: (v - lost / 2) * cos(phi)
  py: (v - lost / 2) * sin(phi)
  phi: w + lost / 0.2 + slip
  odo_x: v * cos(odo_phi)
  odo_y: v * sin(odo_phi)
  odo_phi: w
  gyro_phi: w + lost / 0.2 + slip + bias
outputs:
  x: {value: px, noise: 0.02}
  y: {value: py, noise: 0.02}
  yaw: {value: phi, noise: 0.02, wrap: true}
  odom_x: {value: odo_x, noise: 0.01}
  odom_y: {value: odo_y, noise: 0.01}
  odom_yaw: {value: odo_phi, noise: 0.01, wrap: true}
  imu_yaw: {value: gyro_phi, noise: 0.01, wrap: true}
  left_speed: {value: (v - 0.1 * w) / 0.05, noise: 0.1}
  pressure: {value: 2 * tyre, noise: 0.05}
modes:
  nominal: {}
  flat: {parameters: {tyre: [0.6, 0.7]}}
horizon: {period: 0.5, steps: 6}
timing: {delay: [0, 0.06], jitter: 0.005, gap: 0.1}
robot:
  start: measured
  twist: {forward: v, turn: w}
  sensors:
    imu: {topic: imu, type: imu, outputs: {yaw: imu_yaw}}
    mocap: {topic: mocap, type: pose, outputs: {x: x, y: y, yaw: yaw}}
    odometry: {topic: odom, outputs: {x: odom_x, y: odom_y, yaw: odom_yaw}}
    wheels: {topic: joint_states, type: joint_state, outputs: {left_wheel: left_speed}}
    tyre: {topic: tyre, type: fields, outputs: {fluid_pressure: pressure}}
"""
TICK = 0.025


def wired(**changes):
    """The file's text with keys of these sensors changed."""
    content = yaml.safe_load(TEXT)
    for name, keys in changes.items():
        content["robot"]["sensors"][name] |= keys
    return yaml.safe_dump(content, sort_keys=False)


@functools.cache
def drive(mode, seconds=5):
    """For each tick its time, the command and the outputs by name, with no noise."""
    quiet = yaml.safe_load(TEXT) | {"timing": {"delay": 0.02}}
    for output in quiet["outputs"].values():
        output["noise"] = 0
    problem = parse_problem(yaml.safe_dump(quiet, sort_keys=False))
    plant, rows = Plant(problem, mode, 0, overrides={"slip": 0.0018}), []
    for tick in range(round(seconds / TICK)):
        time, inputs = tick * TICK, [(0.0, 0.0), (0.2, 0.1), (0.1, -0.6)][tick // 40 % 3]
        outputs = dict(zip(problem.outputs, plant.measure(time)[:, 0].tolist(), strict=True))
        plant.command(time, np.array(inputs))
        rows.append((time, inputs, outputs))
    return rows


def gyro_rates(rows):
    times, headings = zip(*((time, seen["imu_yaw"]) for time, _, seen in rows), strict=True)
    return np.gradient(np.unwrap(headings), times).tolist()


class Equipment(Messages):
    def header(self, time, frame=""):
        stamp = self._new("builtin_interfaces/Time", *divmod(nanoseconds(time), 10**9))
        return self._new("std_msgs/Header", *[0] * self.ros1, stamp, frame)

    def vector(self, parts):
        return self._new("geometry_msgs/Vector3", *map(float, parts))

    def turned(self, yaw):
        return self._new("geometry_msgs/Quaternion", 0, 0, math.sin(yaw / 2), math.cos(yaw / 2))

    def imu(self, time, rate, up, gravity=9.81):
        known, up = np.zeros(9), np.array(up) / np.linalg.norm(up)
        readings = self.vector(rate * up), known, self.vector(gravity * up), known
        return self._new("sensor_msgs/Imu", self.header(time), self.turned(0), known, *readings)

    def joints(self, time, **speeds):
        arrays = np.zeros(len(speeds)), np.array([*speeds.values()], float), np.zeros(0)
        return self._new("sensor_msgs/JointState", self.header(time), list(speeds), *arrays)

    def tf(self, time, parent, child, pose):
        move = self._new(
            "geometry_msgs/Transform", self.vector([*pose[:2], 0]), self.turned(pose[2])
        )
        link = self._new("geometry_msgs/TransformStamped", self.header(time, parent), child, move)
        return self._new("tf2_msgs/TFMessage", [link])


def nanoseconds(time):
    return EPOCH + round(time * 1e9)


def judged(path, text=TEXT, **selection):
    """The modes that fit, and the notes."""
    for run in read_runs(path, parse_problem(text), Selection(**selection)):
        result = replay(run)
    return result.verdict.consistent, "; ".join(result.run_record.notes)


def pose_of(seen, prefix=""):
    return Pose(*(seen[prefix + part] for part in Pose._fields))


def topics(mode, up=(0, 0, 1), gravity=9.81):
    """By topic, each message with its time."""
    make, rows = Equipment(), drive(mode)

    def poses(kind, prefix):
        names = [prefix + part for part in ("x", "y", "yaw")]
        # A camera never repeats itself exactly.
        shake = 1e-7 * (kind == POSE)
        return [
            (
                t,
                make.pose(
                    kind,
                    nanoseconds(t),
                    seen[names[0]] + shake * (1 + t),
                    *map(seen.get, names[1:]),
                ),
            )
            for t, _, seen in rows
        ]

    return {
        "/cmd_vel": [(t, make.twist(*inputs)) for t, inputs, _ in rows],
        "/odom": poses(ODOMETRY, "odom_"),
        "/mocap": poses(POSE, ""),
        "/imu": [
            (t, make.imu(t, rate, up, gravity))
            for (t, _, _), rate in zip(rows, gyro_rates(rows), strict=True)
        ],
    }


def write(path, by_topic, without=(), store=None):
    store = store or Equipment().store
    kept = {topic: messages for topic, messages in by_topic.items() if topic not in without}
    records = [(time, topic, message) for topic, each in kept.items() for time, message in each]
    with rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP) as writer:
        links = {
            topic: writer.add_connection(topic, each[0][1].__msgtype__, typestore=store)
            for topic, each in kept.items()
        }
        for time, topic, message in sorted(records, key=lambda record: record[0]):
            data = store.serialize_cdr(message, message.__msgtype__)
            writer.write(links[topic], nanoseconds(time + 0.001), data)
    return path
