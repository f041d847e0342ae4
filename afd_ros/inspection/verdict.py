"""Defines what an inspection concludes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from afd_ros.problem.geometry import Pose
from afd_ros.protocol.messages import ABORTED

SOUND, FAULTY = "sound", "faulty"
LEFT, RIGHT, TURN = "left_wheel_scale", "right_wheel_scale", "turn_scale"
MEAN, TRIM = "mean_wheel_scale", "steering_trim"
_SHARP = 0.2  # the widest range that vouches for a size


class Estimate(NamedTuple):
    best: float
    low: float
    high: float

    @property
    def width(self) -> float:
        return self.high - self.low

    def differs(self, healthy: float, tolerance: float) -> bool:
        return self.high < healthy - tolerance or self.low > healthy + tolerance

    def __str__(self) -> str:
        return f"{self.best:.3f} ({self.low:.3f} to {self.high:.3f})"


class Finding(NamedTuple):
    """Says what is wrong. Of several `names`, the sensors cannot tell which it is."""

    names: tuple[str, ...]
    text: str


def unless_vouched(sizes: Collection[Estimate]) -> str:
    """Returns why there is no verdict, unless a second sensor has measured these sizes well."""
    if sizes and all(each.width < _SHARP for each in sizes):
        return ""
    return (
        "too_little: nothing bears the odometry out. That takes a lidar, a mocap or a gyro, "
        "and both driving and turning."
    )


@dataclass(frozen=True)
class InspectionVerdict:
    """Holds an inspection's result.

    `multipliers` correct the odometry, and have the names of the base's controller. `transform`
    is a command that publishes the lidar's true mount. `reason` says why it ended early, if it did.
    """

    found: tuple[Finding, ...] = ()
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    multipliers: Mapping[str, float] = field(default_factory=dict)
    transform: str = ""
    reason: str = ""
    corrected: str = ""  # the parameter file that was written
    ended_at: Pose = field(default_factory=Pose)  # by the odometry, from where it began

    @property
    def status(self) -> str:
        return FAULTY if self.found else ABORTED if self.reason else SOUND

    @property
    def findings(self) -> list[str]:
        return list(dict.fromkeys(each.names[0] for each in self.found if len(each.names) == 1))

    @property
    def sizes(self) -> dict[str, tuple[float, float]]:
        return {name: (each.low, each.high) for name, each in self.estimates.items()}

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "findings": self.findings,
            "undecided": [list(each.names) for each in self.found if len(each.names) > 1],
            "sizes": {name: list(bounds) for name, bounds in self.sizes.items()},
            "estimates": {name: each.best for name, each in self.estimates.items()},
            "explanations": [each.text for each in self.found],
            "multipliers": dict(self.multipliers),
            "corrected": self.corrected,
            "transform": self.transform,
            "ended_at": list(self.ended_at),
            "notes": list(self.notes),
            "reason": self.reason,
        }
