"""Whole check-up files, drawn from a seed, with every feature free to meet every other."""

from typing import Any

import numpy as np
import yaml

from support.random_files import File, Rng, around, pick

_POSE = {"x": "x", "y": "y", "yaw": "yaw"}


def _motion(rng: Rng) -> File:
    """The speeds follow the commands at once, each with a lag, or wheel by wheel."""
    lag, rate = pick(rng, 0.05, 0.3), pick(rng, 0.3, 3)

    def response(goal: str, state: str) -> str:
        return f"max(-{rate}, min({rate}, ({goal} - {state}) / {lag}))"

    responses, speeds = pick(
        rng,
        ({}, {"v_now": "v", "w_now": "w"}),
        ({"v_now": response("v", "v_now"), "w_now": f"(w - w_now) / {lag}"}, {}),
        (
            {"l_now": response("v - 0.1 * w", "l_now"), "r_now": response("v + 0.1 * w", "r_now")},
            {"v_now": "(l_now + r_now) / 2", "w_now": "(r_now - l_now) / 0.2"},
        ),
    )
    return {
        "states": dict.fromkeys(responses, 0),
        "define": {
            **speeds,
            "left": "left_wheel * (drive * tyres * v_now - 0.1 * turning * w_now)",
            "right": "drive * tyres * v_now + 0.1 * turning * w_now",
            "ahead": "size * gain * (left + right) / 2 + slip",
        },
        "dynamics": {
            **responses,
            "px": "ahead * cos(phi)",
            "py": "ahead * sin(phi)",
            "phi": "(right - left) / 0.2 + spin",
        },
    }


def _robot(rng: Rng) -> File:
    """The pose comes from no named sensor, from one, or from two, of which one may be slow."""
    place = {"topic": "place", "type": "pose", "outputs": {"x": "x", "y": "y"}}
    gyro = {"topic": "imu", "type": "imu", "outputs": {"yaw": "yaw"}}
    sensors, start = pick(
        rng,
        ({}, "known"),
        ({"odometry": {"topic": "odom", "outputs": _POSE}}, "known"),
        ({"odometry": {"topic": "odom", "outputs": _POSE}}, "measured"),
        ({"beacon": place, "imu": gyro}, "measured"),
        ({"beacon": {**place, "gap": 0.4}, "imu": gyro}, "measured"),
        ({"beacon": place, "compass": {**gyro, "type": "pose"}}, "known"),
    )
    return {"twist": {"forward": "v", "turn": "w"}, "sensors": sensors, "start": start}


def _modes(rng: Rng) -> File:
    """`flat_tyres` has the very effect of `weak_drive`, and lists other sizes."""

    def family(parameter: str, sizes: list[float]) -> File:
        return {"parameters": {parameter: sizes}, "and_milder": True}

    return {
        "nominal": {},
        "weak_left_wheel": family("left_wheel", [0, pick(rng, 0.6, 0.85)]),
        "weak_drive": family("drive", [pick(rng, 0, 0.4), 0.6]),
        "weak_turning": family("turning", [0, pick(rng, 0.5, 0.8)]),
        **pick(rng, {}, {"flat_tyres": family("tyres", [0, 0.1])}),
    }


def random_checkup(seed: int) -> str:
    """Its noise and slip are often too small to hide an error in another bound, and its room is
    small enough for a plan to fill it."""
    rng = np.random.default_rng(seed)
    noise, yaw_noise = pick(rng, 1e-4, 0.003), pick(rng, 1e-4, 0.01)
    wander, sway = pick(rng, 0, 0.02, 0.08), pick(rng, 0, 0.02, 0.15)
    motion, slips, delay = _motion(rng), pick(rng, 0, 1), pick(rng, 0, 0.1)
    x, y = rng.uniform(0.9, 1.6, 2).round(2).tolist()
    room: dict[str, Any] = pick(
        rng,
        {"keep_in": [[-x, -y], [x, -y], [x, y], [-x, y]], "robot_radius": 0.15},
        {"limits": {"px": around(x), "py": around(y)}},
        {"obstacles": [{"wall": [[x, -9], [x, 9]]}, {"center": [-x, 0.2], "radius": 0.2}]},
    )
    pose = {"px": around(noise), "py": around(noise), "phi": around(yaw_noise)}
    file: File = {
        "format": 1,
        **motion,
        "states": pose | motion["states"],
        "inputs": {"v": around(0.4), "w": around(1.2)},
        "envelope": [[0.3, 0], [-0.3, 0], [0, 1], [0, -1], *pick(rng, [], [[0.3, 1], [0.3, -1]])],
        "parameters": {
            "gain": pick(rng, 1, [0.99, 1.01]),
            **dict.fromkeys(("drive", "tyres", "turning", "left_wheel", "size"), 1),
        },
        "disturbances": {"slip": around(0.002 * slips), "spin": around(0.005 * slips)},
        "outputs": {
            "x": {"value": "px", "noise": noise, "wander": wander},
            "y": {"value": "py", "noise": noise, "wander": wander * pick(rng, 0, 1)},
            "yaw": {"value": "phi", "noise": yaw_noise, "wander": sway, "wrap": True},
        },
        "modes": _modes(rng),
        "unseen": pick(rng, {}, {"larger_wheels": {"parameters": {"size": [1, 1.4]}}}),
        "safety": {"position": ["px", "py"], **room},
        "timing": {
            "delay": [delay, delay + pick(rng, 0.001, 0.1)],
            "jitter": pick(rng, 0, 0.01),
            "gap": 0.1,
            "lateness": pick(rng, 0.02, 0.1),
            "stop": pick(rng, 0, 0.3),
        },
        "horizon": {"period": 0.5, "steps": 32},
        "robot": _robot(rng),
    }
    if late := pick(rng, 0, 0, 0.3, 1.2):
        file["parameters"]["late"], file["timing"]["further_delay"] = 0, "late"
        sizes = {"parameters": {"late": [0.7 * late, late]}, "and_milder": True}
        file["modes"]["late_commands"] = sizes
    if pick(rng, False, True):
        file["held"] = [[0.3, 0], [0.12, 0], [-0.25, 0], [-0.12, 0], [0, 0.9], [0, -0.9], [0, 0.4]]
    return yaml.safe_dump(file, sort_keys=False)
