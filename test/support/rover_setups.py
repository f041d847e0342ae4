"""The simulated rover with one firmware after another, and a calibrated file for each."""

import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from afd_ros.simulation.rover import Rover
from support.owner import calibrated, keyboard, record

_DRIVE = 120  # seconds


class Setup(NamedTuple):
    sensors: tuple[str, ...]
    speeds: tuple[float, float]
    rover: dict[str, Any]


SETUPS = {
    "plain": Setup(("odometry", "imu"), (0.25, 1.0), {}),
    "late": Setup(("odometry", "mocap"), (0.2, 0.8), {"delay": 0.3, "acceleration": 0.4}),
    "limited": Setup(("odometry", "imu"), (0.4, 1.5), {"top_speed": 0.3, "track": 0.2}),
    "clipped": Setup(("odometry",), (0.4, 1.5), {"top_speed": 0.35, "limiter": "each"}),
    "wide": Setup(("odometry", "imu", "mocap"), (0.3, 0.7), {"track": 0.5, "acceleration": 2.0}),
}


def rover_file(name: str) -> str:
    setup = SETUPS[name]
    rover, commands = Rover(seed=0, **setup.rover), keyboard(setup.speeds, _DRIVE, 0)
    with tempfile.TemporaryDirectory() as scratch:
        bag = record(Path(scratch, "bag"), rover, commands, setup.sensors)
        return calibrated(bag, "diffdrive", rover.settings.track).text
