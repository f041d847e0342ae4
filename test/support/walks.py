"""Set walks of a Go2, as rows of low-level samples and as bags of `unitree_go/LowState`."""

import sqlite3

import numpy as np
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from afd_ros.hardware.low_state import LOW_STATE
from afd_ros.recordings.bags.foreign_types import FOREIGN_TYPES
from support.bags import EPOCH, ODOMETRY, TWIST, Messages
from support.owner import TICK
from support.real_time import low_state

SENSORS = "odometry", "joints", "gyro", "accelerometer"


def each_way(seconds, speeds=(0.3, 0.18, 0.5)):
    """Returns a command for each tick, which holds each axis both ways, and then rests."""
    moves = [sign * axis for axis in np.diag(speeds) for sign in (1, -1)]
    return np.repeat([*moves, np.zeros(3)], [round(seconds / TICK)] * 6 + [100], axis=0)


def rows_of(robot, commands):
    seen = map(robot.step, commands)
    return np.array(
        [
            [k * TICK, *each["joints"].ravel(), *each["gyro"], *each["accelerometer"]]
            for k, each in enumerate(seen)
        ]
    )


def record(path, robot, commands, every=1):
    """Writes a bag as Humble does, with no definitions. The SDK serializes each LowState.

    They arrive in bursts, so that only their ticks say when they were taken.
    """
    messages, types, state = Messages(), get_typestore(Stores.EMPTY), low_state()
    for name, fields in FOREIGN_TYPES[LOW_STATE].items():
        types.register(get_types_from_msg(fields.replace(";", "\n"), name))
    with rosbag2.Writer(path, version=8) as bag:
        told, poses = (
            bag.add_connection(*topic, typestore=messages.store)
            for topic in (("/cmd_vel", TWIST), ("/odom", ODOMETRY))
        )
        states = bag.add_connection("/lowstate", LOW_STATE, typestore=types)
        for tick, command in enumerate(commands):
            now, seen = EPOCH + tick * 10**7, robot.step(command)
            if tick % 4 == 0:
                twist = messages.twist(command[0], command[2])
                twist.linear.y, pose = command[1], messages.pose(ODOMETRY, now, *seen["odometry"])
                bag.write(told, now, messages.store.serialize_cdr(twist, TWIST))
                bag.write(poses, now, messages.store.serialize_cdr(pose, ODOMETRY))
            for k, readings in [*enumerate(seen["fast"])][::every]:
                data = low_state(state, readings, 2**32 - 3000 + 10 * tick + 2 * k).serialize()
                bag.write(states, now + (4 - tick % 4) * 10**7 - 10**6 + tick % 4 * 5 + k, data)
    with sqlite3.connect(next(path.glob("*.db3"))) as database:
        database.execute("DELETE FROM message_definitions")
    return path
