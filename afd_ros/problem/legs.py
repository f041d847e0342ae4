"""Names a Go2's joints, and reads the `legs` section of its calibrated file."""

from collections.abc import Mapping
from typing import NamedTuple

from afd_ros.problem.yaml_document import Entry

LEGS, PARTS = ("FR", "FL", "RR", "RL"), ("hip", "thigh", "calf")
JOINTS = tuple(f"{leg}_{part}" for leg in LEGS for part in PARTS)  # in the SDK's order
FRONT, LEFT = (1, 1, -1, -1), (-1, 1, -1, 1)
LINK = 0.213  # metres, of a thigh and of a calf
HOTTEST = 80.0  # °C, at which a motor stops a test
SHORTEST_WALK = 4.0  # seconds, by which the joints are judged
# What a calibration fits, and how many numbers each takes
FITTED = {
    "strength": 12,
    "friction": 12,
    "offset": 12,
    "trunk": 10,
    "damping": 12,
    "rotors": 3,
    "links": 2,
    "imu": 3,
    "bias": 4,
    "lags": 3,
    "feet": 3,
}
_SPREADS = {"noise": 10, "scatter": 3}


class Allowance(NamedTuple):
    """Holds how far a healthy robot may be from its calibration on another day.

    The offset is in rad, and the others are shares. Those for `all` act on every joint alike.
    """

    strength: float
    all_strengths: float
    friction: float
    all_frictions: float
    offset: float


class LegCalibration(NamedTuple):
    """Holds a healthy robot's balance of torques, fitted to so many `seconds` of walking.

    `noise` is the residual of each kind of equation. `scatter` is by how much more than that
    implies the estimates of strength, friction and offset varied, with the margin.
    """

    fitted: Mapping[str, tuple[float, ...]]
    noise: tuple[float, ...]
    scatter: tuple[float, ...]
    seconds: float
    allowance: Allowance


def read_legs(section: Entry) -> LegCalibration:
    fields = section.fields((*FITTED, *_SPREADS, "seconds", "allowance"))
    rows = {
        key: tuple(fields[key].numbers(count, f"a list of {count} numbers"))
        for key, count in (FITTED | _SPREADS).items()
    }
    for key in ("strength", *_SPREADS):
        if not 1e-6 <= min(rows[key]) <= max(rows[key]) <= 1e3:
            fields[key].fail("must all be above 0, and at most 1000. Calibrate again.")
    for key in FITTED:
        if max(map(abs, rows[key])) > 1e3:
            fields[key].fail("must all be from -1000 to 1000. Calibrate again.")
    if min(rows["trunk"][0], sum(rows["links"])) <= 0:
        fields["links" if rows["trunk"][0] > 0 else "trunk"].fail("has no mass. Calibrate again.")
    given = fields["allowance"].fields(Allowance._fields)
    allowance = Allowance(*(given[key].number(0) for key in Allowance._fields))
    for key, share in allowance._asdict().items():
        if share > 10:
            given[key].fail("must be a share, such as 0.05 for 5%, and at most 10. Lower it.")
    fitted = {key: rows[key] for key in FITTED}
    seconds = fields["seconds"].number(1)
    return LegCalibration(fitted, rows["noise"], rows["scatter"], seconds, allowance)


def described(joint: str) -> str:
    """Returns a joint's or a leg's name in words, such as "front left knee"."""
    leg, _, part = joint.partition("_")
    end, side = "front" if leg[0] == "F" else "rear", "left" if leg[1] == "L" else "right"
    words = {"hip": "hip", "thigh": "thigh joint", "calf": "knee"}
    return f"{end} {side} {words.get(part, 'leg')}"
