"""Draws rovers that were built with mistakes, and inspects them."""

import math
from typing import Any, NamedTuple

import numpy as np

from afd_ros import Inspection
from afd_ros.inspection.verdict import LEFT, RIGHT, TURN, InspectionVerdict
from afd_ros.simulation.rover import TICK, Rover
from afd_ros.simulation.rover_lidar import LidarSettings
from support.random_rovers import random_robot

_COASTING = 100  # ticks


class NewRobot(NamedTuple):
    """`rover` has a `Rover`'s keywords and `owner` an `Inspection`'s. `wrong` has each mistake's
    true size by its name, or None where it has none."""

    rover: dict[str, Any]
    owner: dict[str, Any]
    wrong: dict[str, float | None]


class Inspected(NamedTuple):
    """`clearance` is the least distance that the robot's body kept from anything."""

    verdict: InspectionVerdict
    seconds: float
    clearance: float


def new_robot(seed: int) -> NewRobot:
    """One robot in four is sound, and the others have one to three mistakes."""
    robot, rng = random_robot(seed), np.random.default_rng([seed, 3])
    sensors = [*robot.owner["sensors"], *["scan"] * int(rng.random() < 0.7)]
    side = str(rng.choice(["left", "right"]))

    def off(least=0.06, most=0.25):
        return round(1 + int(rng.choice([-1, 1])) * rng.uniform(least, most), 3)

    radius, counts, track, weak = off(), off(), off(), round(rng.uniform(0.4, 0.8), 2)
    scale, other = f"{side}_wheel_scale", "right" if side == "left" else "left"
    ways = [  # of which a robot has at most one in each row
        [
            ({f"{side}_wrong_radius": radius}, {scale: radius}),
            ({f"{side}_miscounting_encoder": counts}, {scale: 1 / counts}),
            ({f"{side}_reversed_wheel": -1}, {scale: -1}),
            ({f"{s}_wrong_radius": radius for s in (side, other)}, {LEFT: radius, RIGHT: radius}),
        ],
        [({"wrong_track": track}, {TURN: 1 / track})],
        [
            ({f"{other}_weak_motor": weak}, {f"weak_{other}_wheel": None}),
            ({f"{other}_dead_motor": 0}, {f"weak_{other}_wheel": None}),
        ],
    ]
    if "imu" in sensors:
        gyros = [({"gyro_scale": gain}, {"gyro_scale": gain}) for gain in (off(), -1, 0, 57.3)]
        ways.append([*gyros, ({"gyro_bias": 0.08}, {"gyro_bias": 0.08})])
    place = rng.uniform(-0.08, 0.08), rng.uniform(-0.02, 0.02)
    stated = (*place, float(rng.choice([0, 0, math.pi / 2, math.pi])))
    if "scan" in sensors:
        yaws = (off(0.08, 0.4) - 1, math.pi / 2, math.pi)
        ways.append([({"yaw": yaw}, {"scan_yaw": yaw}) for yaw in yaws])
        ways[-1].append(({"upside_down": True}, {"scan_mirrored": None}))
    faults, wrong = {}, {}
    for row in rng.permutation(len(ways))[: rng.integers(4)]:
        given, sizes = ways[row][rng.integers(len(ways[row]))]
        faults, wrong = faults | given, wrong | sizes
    owner = robot.owner | {"sensors": sensors, "top_speed": robot.firmware.get("top_speed", 0.5)}
    owner["top_speed"] = max(owner["top_speed"], owner["speed"])
    rover = {**robot.firmware, "seed": seed, "friction": rng.uniform(0.6, 1.2)}
    if "scan" in sensors:
        lidar = LidarSettings(
            (*place, stated[2] + faults.pop("yaw", 0)),
            rate=rng.uniform(5.5, 12),
            beams=int(rng.integers(220, 720)),
            sweep=int(rng.choice([-1, 1])),
            upside_down=faults.pop("upside_down", False),
        )
        faults["scan_scale"] = rng.uniform(0.985, 1.015)
        rover |= {"room": "furnished", "lidar": lidar, "start": (0, 0, rng.uniform(-3, 3))}
        owner |= {"space": None, "scan_mount": stated}
    return NewRobot(rover | {"faults": faults}, owner, wrong)


def inspected(rover: Any, **owner: Any) -> Inspected:
    check, inputs, path = Inspection(**owner), (0.0, 0.0), []
    while inputs is not None:
        seen = rover.step(inputs)
        readings = {name: seen[name] for name in owner["sensors"] if name in seen}
        inputs = check.step(len(path) * TICK, readings)
        path.append(seen["true"])
    seconds = len(path) * TICK
    x, y, yaw = np.array([*path, *(rover.step((0, 0))["true"] for _ in range(_COASTING))])[::5].T
    if owner["space"]:
        moved = (x - x[0] + 1j * (y - y[0])) * np.exp(-1j * yaw[0])
        room = (np.divide(owner["space"], 2) - abs(np.array([moved.real, moved.imag])).max(1)).min()
    else:
        room = min(rover.room.clearance(*at, 0.0) for at in zip(x, y, strict=True))
    return Inspected(check.verdict(), seconds, room - owner["radius"])


def inspected_robot(robot: NewRobot) -> Inspected:
    return inspected(Rover(**robot.rover), **robot.owner)
