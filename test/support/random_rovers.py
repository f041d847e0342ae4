"""Draws rovers with the habits of real drivers, and the floors, loads and faults to test them on.

A seed fixes a robot and all of its trials. Nothing here looks at a calibrated file, so what the
product makes of a robot cannot choose its faults.
"""

from typing import Any, NamedTuple

import numpy as np

from afd_ros.problem.model import NOMINAL
from afd_ros.simulation.rover import Rover
from afd_ros.simulation.rover_firmware import FREE_SPEED, WHEEL_RADIUS

HEALTHY_TRIALS, FAULTY_TRIALS = 6, 4
MILDEST = 0.03
_SENSORS = (
    ("odometry",),
    ("odometry", "imu"),
    ("odometry", "imu"),  # the usual robot
    ("odometry", "mocap"),
    ("odometry", "imu", "mocap"),
)
_RESPONSE = 0.5  # s, which a baseline assumes unless it is told more


class Fault(NamedTuple):
    """`given` is in the rover's terms. `size` is in the family's, or None where it is not known."""

    given: dict[str, Any]
    family: str
    size: float | None = None


HEALTHY = Fault({}, NOMINAL)


class Robot(NamedTuple):
    """`firmware` has the keywords of a `Rover`, and `owner` those of a `Baseline`."""

    seed: int
    firmware: dict[str, Any]
    owner: dict[str, Any]

    def built(self, **keywords: Any) -> Rover:
        """The robot of a trial, or else that of the baseline: healthy, on the usual floor."""
        return Rover(**keywords or self.firmware | _placed(np.random.default_rng([self.seed, 1])))

    def trials(self) -> list[tuple[Fault, dict[str, Any]]]:
        """Each test's fault, and all the keywords of its `Rover`."""
        rng, trials = np.random.default_rng([self.seed, 2]), []
        for fault in [HEALTHY] * HEALTHY_TRIALS + random_faults(self, rng, FAULTY_TRIALS):
            floor = {"friction": between(rng, 0.6, 1.2), "payload": between(rng, 0, 0.3)}
            trials.append(
                (fault, {"faults": fault.given, **self.firmware, **floor, **_placed(rng)})
            )
        return trials


def random_robot(seed: int) -> Robot:
    rng = np.random.default_rng([seed, 0])
    track = between(rng, 0.16, 0.5)
    speed, turn_rate = between(rng, 0.15, 0.35), between(rng, 0.7, 1.5)
    steps = [(0.01, 0.01), (0.01, 0.01), (0.01, 0.05), (0.02, 0.1)][rng.integers(4)]
    habits: list[tuple[float, dict[str, Any]]] = [  # each with the share of robots that have it
        (0.4, {"speed_step": steps[0], "turn_step": steps[1]}),
        (
            0.25,
            {
                "speed_dead_band": between(rng, 0.01, 0.05),
                "turn_dead_band": between(rng, 0.03, 0.2),
            },
        ),
        (0.2, {"wheel_dead_band": between(rng, 0.01, 0.03)}),
        (0.35, {"top_speed": between(rng, 0.85 * speed, 1.3 * speed)}),
        (0.4, {"limiter": "each"}),
        (0.3, {"reverse_gain": between(rng, 0.6, 0.95)}),
        (0.3, {"droop": between(rng, 0.05, 0.25)}),
    ]
    firmware: dict[str, Any] = {
        "track": track,
        "delay": round(spread(rng, 0.02, 0.3), 3),
        "acceleration": round(spread(rng, 0.4, 2.5), 2),
    }
    for share, habit in habits:
        firmware |= habit if rng.random() < share else {}

    sensors = _SENSORS[rng.integers(len(_SENSORS))] + ("wheels",) * int(rng.random() < 0.35)
    odometry = str(rng.choice(["encoders", "fused", "open_loop"], p=[0.4, 0.4, 0.2]))
    # A base that fuses a gyro also publishes it. An open loop alone would measure nothing.
    if {"fused": "imu" in sensors, "open_loop": len(sensors) > 1}.get(odometry):
        firmware["odometry"] = odometry

    owner = {
        "like": "diffdrive",
        "sensors": sensors,
        "radius": round(max(0.18, track / 2 + 0.045), 3),
        "space": (between(rng, 3, 5), between(rng, 3, 5)),
        "track": track,
        "speed": speed,
        "turn_rate": turn_rate,
    }
    # The manual tells the owner of a sluggish base to say so.
    if (lag := 2 / 3 * max(speed, turn_rate * track / 2) / firmware["acceleration"]) > _RESPONSE:
        owner["response"] = round(lag + 0.05, 1)
    return Robot(seed, firmware, owner)


def random_faults(robot: Robot, rng: np.random.Generator, count: int) -> list[Fault]:
    """Faults of different families, among those that would change what its sensors report."""
    kinds = _visible_faults(robot, rng)
    return [kinds[k][rng.integers(len(kinds[k]))] for k in rng.permutation(len(kinds))[:count]]


def _visible_faults(robot: Robot, rng: np.random.Generator) -> list[list[Fault]]:
    """For each family, its ways to come about. One that is listed twice is twice as likely."""
    sensors, firmware, side = robot.owner["sensors"], robot.firmware, rng.choice(["left", "right"])

    def less(least: float) -> float:
        return round(1 - spread(rng, MILDEST, 1 - least), 3)

    def off(least: float, most: float) -> float:
        more = round(1 + spread(rng, MILDEST, most - 1), 3)
        return less(least) if rng.random() < 0.5 else more

    def plain(name: str, size: float) -> Fault:
        return Fault({name: size}, name, size)

    def weak_axis(name: str) -> Fault:
        # These habits come after the fault, and make another loss of speed out of it.
        bent = {"speed_step", "speed_dead_band", "wheel_dead_band", "top_speed", "droop"}
        fault = plain(name, less(0.3))
        return fault._replace(size=None) if bent & firmware.keys() else fault

    weak, motor, scale = less(0.2), f"weak_{side}_wheel", f"{side}_wheel_scale"
    kinds = [
        [Fault({f"{side}_weak_motor": weak}, motor, weak)] * 3
        + [Fault({f"{side}_dead_motor": 0.0}, motor)],
        [weak_axis("weak_drive")],
        [weak_axis("weak_turning")],
        [plain("late_commands", round(spread(rng, 0.05, 0.5), 3))],
        [Fault({"motors_off": 0.0}, "no_motion")],
    ]
    if firmware.get("odometry") != "open_loop" or {"wheels", "mocap"} & set(sensors):
        # A battery is a fault once it cannot give the speed that this robot is driven at.
        fastest = min(robot.owner["speed"], firmware.get("top_speed", np.inf))
        voltage = round(less(0.4) * fastest / (FREE_SPEED * WHEEL_RADIUS), 3)
        kinds.append([Fault({"weak_battery": voltage}, "low_top_speed")])
    if {"imu", "mocap"} & set(sensors):
        radius, counts, track = off(0.6, 1.4), off(0.5, 2), off(0.7, 1.5)
        kinds.append(
            [Fault({f"{side}_wrong_radius": radius}, scale, radius)] * 2
            + [Fault({f"{side}_miscounting_encoder": counts}, scale, 1 / counts)] * 2
            + [Fault({f"{side}_flat_tyre": less(0.7)}, scale)]
            + [Fault({f"{side}_reversed_wheel": -1.0}, scale, -1.0)]
        )
        kinds.append([Fault({"wrong_track": track}, "turn_scale", 1 / track)])
    if "imu" in sensors:
        gains = [off(0.5, 2)] * 3 + [-1.0, 0.0, 57.3]
        kinds.append([plain("gyro_scale", gain) for gain in gains])
        bias = round(spread(rng, MILDEST, 0.4), 3)
        kinds.append([plain("gyro_bias", bias), plain("gyro_bias", -bias)])
    if "mocap" in sensors:
        both = off(0.6, 1.4)
        radii = {"left_wrong_radius": both, "right_wrong_radius": both}
        kinds += [[Fault(radii, "both_wheels_scale", both)], [plain("mocap_scale", off(0.5, 2))]]
    return kinds


def _placed(rng: np.random.Generator) -> dict[str, Any]:
    return {"seed": int(rng.integers(2**31)), "start": rng.uniform(-3, 3, 3).tolist()}


def between(rng: np.random.Generator, least: float, most: float) -> float:
    return round(rng.uniform(least, most), 3)


def spread(rng: np.random.Generator, least: float, most: float) -> float:
    """Evenly in the logarithm, so that small values are as well tried as large ones."""
    return float(least * (most / least) ** rng.random())
