"""Puts random firmware before the mecanum, skid-steer and car-like robots of shared/physics.

A seed fixes a robot and all of its trials, as in `random_rovers`.
"""

import importlib
import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from support.owner import TICK
from support.random_rovers import FAULTY_TRIALS, HEALTHY, HEALTHY_TRIALS, Fault, between, spread

PHYSICS = Path(__file__).resolve().parents[3] / "shared" / "physics"
CORNERS = {"FL": "front_left", "FR": "front_right", "RL": "rear_left", "RR": "rear_right"}
OWNERS: dict[str, dict[str, Any]] = {
    "mecanum": {"radius": 0.3, "track": 0.34, "wheelbase": 0.3},
    "skid_steer": {"radius": 0.35, "track": 0.376},
    "ackermann": {"radius": 0.45, "wheelbase": 0.33},
}
_CLASSES = {"mecanum": "mecanum.Mecanum", "skid_steer": "skid.Skid", "ackermann": "car.Car"}


class Base:
    """Is one of those robots behind a driver's habits.

    Commands are cut to a `step`, and reversing is `reverse_gain` times as fast. A `fused` odometry
    has the gyro's heading. `briskness` multiplies the acceleration.
    """

    def __init__(
        self,
        like: str,
        *,
        delay: float = 0.05,
        briskness: float = 1.0,
        step: float = 0.0,
        reverse_gain: float = 1.0,
        fused: bool = False,
        **physics: Any,
    ) -> None:
        sys.path += [str(PHYSICS)] * (str(PHYSICS) not in sys.path)
        module, name = _CLASSES[like].split(".")
        self._robot = robot = getattr(importlib.import_module(module), name)(**physics)
        robot.delay, robot.acceleration = delay, robot.acceleration * briskness
        self._step, self._reverse_gain, self._fused = step, reverse_gain, fused
        self._counted, self._place, self._heading = np.zeros(3), 0j, 0.0
        self.rest = np.zeros(len(robot.command))

    def step(self, command: Any) -> dict[str, Any]:
        taken = (
            np.trunc(np.divide(command, self._step)) * self._step if self._step else 1.0 * command
        )
        taken[0] *= self._reverse_gain if taken[0] < 0 else 1.0
        seen = dict(self._robot.step(taken))
        self._heading += seen["imu"] * TICK
        if self._fused and "odometry" in seen:
            moved = complex(*(seen["odometry"] - self._counted)[:2])
            self._place += moved * np.exp(1j * (self._heading - seen["odometry"][2]))
            self._counted = seen["odometry"]
            seen["odometry"] = np.array([self._place.real, self._place.imag, self._heading])
        return seen


class Robot(NamedTuple):
    """`firmware` has the keywords of a `Base`, and `owner` those of a `Baseline`."""

    seed: int
    firmware: dict[str, Any]
    owner: dict[str, Any]

    def built(self, **keywords: Any) -> Base:
        """The robot of a trial, or else that of the baseline: healthy, on the usual floor."""
        return Base(self.owner["like"], **keywords or self.firmware | {"seed": self.seed})

    def trials(self) -> list[tuple[Fault, dict[str, Any]]]:
        rng, trials = np.random.default_rng([self.seed, 2]), []
        faults = _visible_faults(self.owner, rng)
        chosen = [faults[k] for k in rng.permutation(len(faults))[:FAULTY_TRIALS]]
        for fault in [HEALTHY] * HEALTHY_TRIALS + chosen:
            floor = {"friction": between(rng, 0.6, 1.2), "payload": between(rng, 0, 0.3)}
            place = {"seed": int(rng.integers(2**31)), "start": rng.uniform(-3, 3, 3).tolist()}
            trials.append((fault, {**fault.given, **self.firmware, **floor, **place}))
        return trials


def random_base(like: str, seed: int) -> Robot:
    rng, car = np.random.default_rng([seed, 0]), like == "ackermann"
    firmware: dict[str, Any] = {
        "delay": round(spread(rng, 0.02, 0.25), 3),
        "briskness": round(spread(rng, 0.5, 1.5), 2),
    }
    habits = {"step": 0.01, "reverse_gain": between(rng, 0.7, 0.95), "fused": True}
    firmware |= {name: value for name, value in habits.items() if rng.random() < 0.35}
    sensors = ("odometry", "imu", *["mocap"] * (rng.random() < 0.5))
    sensors += ("wheels",) * (not car and rng.random() < 0.75)
    limits = {"speed": between(rng, 0.15, 0.3), "turn_rate": between(rng, 0.5, 0.9)}
    if car:
        limits = {"speed": between(rng, 0.35, 0.6), "steering": between(rng, 0.25, 0.38)}
    sides = (5, 8) if car else (4, 6)
    space = between(rng, *sides), between(rng, *sides)
    owner = {"like": like, "sensors": sensors, "space": space, **OWNERS[like], **limits}
    return Robot(seed, firmware, owner)


def _visible_faults(owner: dict[str, Any], rng: np.random.Generator) -> list[Fault]:
    def fault(name: str, size: float, family: str, sized: bool = True, **more: str) -> Fault:
        return Fault({"fault": name, "size": size, **more}, family, size if sized else None)

    def less(least: float) -> float:
        return round(1 - spread(rng, 0.05, 1 - least), 3)

    def angle(least: float, most: float) -> float:
        return round(math.copysign(spread(rng, least, most), rng.normal()), 3)

    like, sensors = owner["like"], owner["sensors"]
    found = [fault("drive", less(0.4), "weak_drive", sized=False)]
    if like == "ackermann":
        return [
            *found,
            fault("trim", angle(0.02, 0.15), "steering_trim"),
            fault("steering", less(0.3), "steering_gain"),
            fault("stuck", angle(0.02, 0.3), "steering_stuck"),
            fault("play", abs(angle(0.03, 0.15)), "steering_play"),
            *[fault("speed_gain", less(0.6), "both_wheels_scale")] * ("mocap" in sensors),
        ]
    wheel = str(rng.choice(list(CORNERS)))
    corner, side = CORNERS[wheel], CORNERS[wheel].partition("_")[2]
    found.append(fault("separation", less(0.6) - 0.15 * (like != "mecanum"), "turn_scale", False))
    if like == "mecanum":
        return [
            *found,
            fault("speed", less(0.3), f"weak_{corner}_wheel", wheel=wheel),
            fault("dead", 0, f"weak_{corner}_wheel", False, wheel=wheel),
            fault("radius", less(0.8), f"{corner}_wheel_scale", wheel=wheel),
            fault("reversed", -1, f"{corner}_wheel_scale", wheel=wheel),
            fault("sideways", less(0.4), "weak_sideways", False),
        ]
    both = f"F{wheel[1]} R{wheel[1]}"
    one_wheel = [
        fault("speed", less(0.3), f"weak_{corner}_wheel", wheel=wheel),
        fault("dead", 0, f"weak_{corner}_wheel_idling", False, wheel=wheel),
    ]
    return [
        *found,
        fault("speed", less(0.3), f"weak_{side}_wheel", wheel=both),
        fault("radius", less(0.7), f"{side}_wheel_scale", wheel=both),
        *one_wheel * ("wheels" in sensors),
    ]
