"""A kind of robot, as frozen records."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.kinds.priors import Priors
from afd_ros.problem.catalogue import FaultFamily

AXES = "forward", "sideways", "turn"
FORWARD, SIDEWAYS, TURN = range(len(AXES))
SPEEDS = "vx", "vy", "wz"  # along the axes, as in a Twist


class Site(StrEnum):
    """These are the places where a fault can act, on the way from a command to the floor."""

    SPEED_LIMIT = "speed_limit"
    COMMAND = "command"
    ACTUATOR = "actuator"
    GROUND = "ground"  # after the encoders, so that the odometry does not show it


class Fault(NamedTuple):
    """A fault's size multiplies the speeds of some `axes`, of some `actuators`, or their limit."""

    family: FaultFamily
    acts_on: Site
    axes: tuple[int, ...]
    actuators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RobotKind:
    """A kind holds what all robots of one build have in common. Get one from `load_kind`.

    `inputs` are the commands for the `axes`. `matrix` gives each actuator's speed from the body's
    speeds, with the rate of turn multiplied by half the track. The actuators are either `wheels`,
    which share a top speed, or the axes of a gait, whose matrix is the identity.
    """

    name: str
    source: str
    driver: str
    inputs: tuple[str, ...]
    axes: tuple[int, ...]
    wheels: bool
    actuators: tuple[str, ...]
    matrix: Float[np.ndarray, "actuators inputs"]
    usual_speeds: Mapping[int, float]  # by axis, a baseline's limits unless it is given others
    fastest_speeds: Mapping[int, float]  # by axis, the highest limits that a baseline accepts
    faults: Mapping[str, Fault]
    priors: Priors

    @cached_property
    def inverse(self) -> Float[np.ndarray, "inputs actuators"]:
        """Returns the matrix that gives the body's speeds from the actuators'."""
        return np.linalg.inv(self.matrix)

    @property
    def segment_seconds(self) -> float:
        """Returns the length of a test's average move, in which each input goes out and back."""
        return self.priors.test_seconds / (2 * len(self.inputs))
