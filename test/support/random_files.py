"""Whole problem files, drawn from a seed, with every feature free to meet every other."""

from collections.abc import Callable
from typing import Any

import numpy as np
import yaml

File = dict[str, Any]
Rng = np.random.Generator
ROOM = [[-30, -30], [30, -30], [30, 30], [-30, 30]]


def pick(rng: Rng, *choices: Any) -> Any:
    return choices[rng.integers(len(choices))]


def around(radius: float) -> list[float]:
    return [-radius, radius]


def _planar_safety(rng: Rng, on_map: bool) -> File:
    far = [round(float(x), 2) for x in 4 * np.sign(rng.normal(size=2)) + rng.normal(size=2)]
    shapes = [{"center": far, "radius": 0.3}, {"wall": [[far[0], -9], [far[0], 9]]}]
    lane = {"limits": {"py": around(3)}}
    return {
        "position": ["px", "py"],
        "robot_radius": 0.1,
        **pick(rng, lane, {"obstacles": shapes, "keep_in": ROOM}),
        **({"frame": "map"} if on_map else {}),
    }


def wheeled(rng: Rng) -> File:
    """With one pose sensor or two, and a start that is known, placed on a map or measured."""
    noise, start = pick(rng, 0.002, 0.02), pick(rng, [1.0, -0.5, 0.8], "measured", "measured")
    second, askew = pick(rng, "", "own states", "shared states"), rng.random() < 0.3
    poses = {"": ("px", "py", "phi")}
    poses |= {"odom_": ("ox", "oy", "ophi")} if second == "own states" else {}
    poses |= {"odom_": poses[""]} if second == "shared states" else {}
    file: File = {
        "states": {name: around(noise) for pose in poses.values() for name in pose},
        "inputs": {"v": pick(rng, [-0.6, 0.6], [0, 0.6]), "w": around(1)},
        "parameters": {"drive": pick(rng, 1, [0.95, 1]), "turn": 1, "askew": 0},
        "disturbances": {"slip": around(pick(rng, 0, 0.005))},
        "dynamics": {},
        "outputs": {},
        "modes": {
            "nominal": {},
            "weak_drive": {"parameters": {"drive": [0.3, 0.5]}},
            "weak_turn": {"parameters": {"turn": [0.4, 0.6]}},
            **({"marker_askew": {"parameters": {"askew": [0.3, 0.4]}}} if askew else {}),
        },
        "safety": _planar_safety(rng, on_map=not askew and rng.random() < 0.6),
        "robot": {"start": start, "twist": {"forward": "v", "turn": "w"}, "sensors": {}},
    }
    for prefix, (x, y, yaw) in poses.items():
        speed = "(drive * v + slip)"
        file["dynamics"] |= {
            x: f"{speed} * cos({yaw})",
            y: f"{speed} * sin({yaw})",
            yaw: "turn * w",
        }
        heading = f"{yaw} + askew" if askew and not prefix else yaw
        file["outputs"] |= {
            f"{prefix}x": {"value": x, "noise": noise},
            f"{prefix}y": {"value": y, "noise": noise},
            f"{prefix}yaw": {"value": heading, "noise": noise, "wrap": True},
        }
        outputs = {part: prefix + part for part in ("x", "y", "yaw")}
        file["robot"]["sensors"][f"{prefix}pose"] = {"topic": f"{prefix}pose", "outputs": outputs}
    return file


def accelerated(rng: Rng) -> File:
    """Its acceleration reaches the base as a staircase of speeds."""
    outputs = {"x": {"value": "px", "noise": 0.01}, "y": {"value": "py", "noise": 0.01}}
    return {
        "states": {"px": around(0.01), "py": around(0.01), "speed": 0, "phi": 0},
        "inputs": {"a": around(0.5), "w": around(1)},
        "parameters": {"gain": 1},
        "disturbances": {"push": around(pick(rng, 0, 0.005))},
        "dynamics": {
            "px": "speed * cos(phi)",
            "py": "speed * sin(phi)",
            "speed": "gain * a + push",
            "phi": "w",
        },
        "outputs": outputs | pick(rng, {}, *[{"tacho": {"value": "speed", "noise": 0.002}}] * 2),
        "modes": {"nominal": {}, "weak": {"parameters": {"gain": [0.3, 0.5]}}},
        "safety": _planar_safety(rng, on_map=False),
        "robot": {"twist": {"forward": {"acceleration": "a"}, "turn": "w"}},
    }


def rolling(rng: Rng) -> File:
    """A mass that a force pushes against friction, and perhaps against a spring."""
    return {
        "states": {"x": around(pick(rng, 0.01, 0.5)), "v": 0},
        "inputs": {"force": around(1)},
        "parameters": {"gain": [0.95, 1], "friction": pick(rng, 1, [2, 2.2])},
        "disturbances": {"push": around(pick(rng, 0, 0.01))},
        "dynamics": {
            "x": "v",
            "v": f"gain * force + push - friction * v{pick(rng, '', ' - 3 * x')}",
        },
        "outputs": {"position": {"value": "x", "noise": 0.005}},
        "modes": {"nominal": {}, "weak": {"parameters": {"gain": [0.3, 0.5]}}},
        "safety": {"limits": {"x": around(20), **pick(rng, {}, {"v": around(9)})}},
    }


def heated(rng: Rng) -> File:
    """It settles by itself. One output sees the input, and one fault offsets two outputs."""
    return {
        "states": {"heat": pick(rng, [0.99, 1.01], [0, 2])},
        "inputs": {"power": pick(rng, [0, 1], [-1, 1])},
        "parameters": {"element": pick(rng, 1, [0.95, 1]), "ground": 0},
        "disturbances": {"room": [0.9, 1.1]},
        "dynamics": {"heat": "element * power - 0.5 * (heat - room)"},
        "outputs": {
            "probe": {"value": "heat + ground", "noise": 0.01},
            "amps": {"value": "element * power + ground", "noise": 0.01},
        },
        "modes": {
            "nominal": {},
            "weak": {"parameters": {"element": [0.4, 0.6]}},
            "ground_shift": {"parameters": {"ground": [1.4, 1.6]}},
        },
        "safety": {"limits": {"heat": [-4, 6]}},
    }


def sunlit(rng: Rng) -> File:
    """It settles slowly, and not at 0. Its slowest case is inside a range, and its disturbance
    does more in a stop than any plan can."""
    room = pick(rng, 20, -7)
    return {
        "states": {"heat": room},
        "inputs": {"power": [0, 1]},
        "parameters": {"element": [0.95, 1], "lid": pick(rng, 0, [-1, 1])},
        "disturbances": {"sun": around(1)},
        "dynamics": {"heat": f"element * power + sun - (0.2 + lid**2) * (heat - ({room}))"},
        "outputs": {"probe": {"value": "heat", "noise": 0.01}},
        "modes": {"nominal": {}, "weak": {"parameters": {"element": [0, 0.2]}}},
        "safety": {"limits": {"heat": [room - 12, room + 12]}},
        "timing": {"delay": [0, 0.03], "gap": 0.05},
    }


def two_motors(rng: Rng) -> File:
    """Only the difference of its inputs shows, so a difference of their lags does too."""
    return {
        "states": {"heading": around(0.002)},
        "inputs": {"left": around(0.5), "right": around(0.5)},
        "parameters": {"grip": [0.999, 1]},
        "dynamics": {"heading": "(right - grip * left) / 0.3"},
        "outputs": {"yaw": {"value": "heading", "noise": 0.002}},
        "modes": {"nominal": {}, "weak": {"parameters": {"grip": [0.5, 0.9]}}},
        "safety": {"limits": {"heading": around(20)}},
        "timing": {"lag": [0.2, pick(rng, 0.22, 0.24)], "gap": 0.05, "lateness": 0.02},
    }


KINDS: tuple[Callable[[Rng], File], ...] = (
    *(wheeled, accelerated, rolling, wheeled, heated) * 2,
    sunlit,
    two_motors,
)


def random_file(seed: int) -> str:
    rng = np.random.default_rng(seed)
    file = {"format": 1, **KINDS[seed % len(KINDS)](rng)}
    file["horizon"] = {"period": 0.5, "steps": 4, "pause": pick(rng, 0.5, 1)}
    file["outliers"] = pick(rng, 0, 0, 1)
    if "timing" not in file and ("robot" in file or rng.random() < 0.85):
        delay = pick(rng, [0, 0.15], [0.05, 0.2], [0.02, 0.03], 0.1)
        file["timing"] = {
            "delay": delay,
            "lag": pick(rng, 0, 0, [0.05, 0.08], 0.4),
            "jitter": pick(rng, 0, 0.02),
            "gap": 0.05,
            "lateness": pick(rng, 0.02, 0.06),
            "stop": pick(rng, 0, 0.2, 0.7),
        }
        if rng.random() < 0.5:
            file["robot"] = {**file.get("robot", {}), "command_hold": 0.3}
    return yaml.safe_dump(file, sort_keys=False)
