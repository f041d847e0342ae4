"""A kind of robot, as frozen records."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from afd_ros.kinds.priors import Priors
from afd_ros.problem.catalogue import FaultFamily
from afd_ros.problem.errors import InputError
from afd_ros.problem.string_enum import StrEnum

AXES = "forward", "sideways", "turn"
FORWARD, SIDEWAYS, TURN = range(len(AXES))
SPEEDS = "vx", "vy", "wz"  # along the axes, as in a Twist


class Site(StrEnum):
    """These are the places where a fault can act, on the way from a command to the floor."""

    SPEED_LIMIT = "speed_limit"
    COMMAND = "command"
    ACTUATOR = "actuator"
    GROUND = "ground"  # after the encoders, so that the odometry does not show it
    STEERING_GAIN = "steering_gain"
    STEERING_OFFSET = "steering_offset"
    STEERING_BACKLASH = "steering_backlash"
    STEERING_ANGLE = "steering_angle"  # which it then keeps, whatever the command

    @property
    def of_steering(self) -> bool:
        return self.startswith("steering")

    @property
    def healthy(self) -> float:
        """Returns the size that does no harm: 0 for an angle, and 1 for a factor."""
        return float(not self.of_steering or self is Site.STEERING_GAIN)


class Fault(NamedTuple):
    """A fault's size multiplies the speeds of some `axes`, of some `actuators`, or their limit.

    With both, it multiplies what those actuators do for those axes.
    """

    family: FaultFamily
    acts_on: Site
    axes: tuple[int, ...]
    actuators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class RobotKind:
    """A kind holds what all robots of one build have in common. Get one from `load_kind`.

    `inputs` are the commands for the `axes`. `matrix` gives each actuator's speed from the body's
    speeds, with the rate of turn multiplied by half the track. The actuators are either `wheels`,
    which share a top speed, or else the matrix is the identity: for the axes of a gait, or for the
    drive and the steering of a car. A car is `steered`, and its second input is an angle.

    The matrix's track `spans_wheelbase` if it is the sum of both, as for mecanum wheels. `track`
    and `wheelbase` are one robot's, from `measured`.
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
    steered: bool = False
    spans_wheelbase: bool = False
    track: float | None = None
    wheelbase: float | None = None

    def measured(self, track: float | None, wheelbase: float | None) -> "RobotKind":
        """Returns the kind with one robot's sizes, if they are those that it needs."""
        if track is not None and not (self.wheels or self.steered):
            raise InputError(f"--track is for wheels, and a {self.name} has none. Leave it out.")
        if wheelbase is not None and not (self.steered or len(self.checks)):
            raise InputError(f"a {self.name} has no wheelbase. Leave it out.")
        if self.steered and wheelbase is None:
            raise InputError(
                "a car needs its wheelbase, which turns a steering angle into a rate of turn. Give "
                "the one in its controller's settings."
            )
        if self.spans_wheelbase and (track is None) != (wheelbase is None):
            raise InputError(
                f"a {self.name} turns by its track and wheelbase together. Give both, or neither."
            )
        priors = self.priors
        if self.skids and track:
            guess, most = priors.least_skid * track, 2 * priors.most_skid * track
            priors = replace(priors, least_track=track, guessed_track=guess, most_track=most)
        return replace(self, track=track, wheelbase=wheelbase, priors=priors)

    @property
    def has_joints(self) -> bool:
        """Says whether it is a Go2, whose low-level data shows its joints."""
        return self.driver == "go2"

    @property
    def skids(self) -> bool:
        return self.priors.most_skid > 0

    @property
    def turning_track(self) -> float | None:
        """Returns the matrix's track if the sizes give it. A skid steer's is its firmware's own."""
        if self.skids or not (self.wheels and self.track):
            return None
        return self.track + (self.wheelbase or 0.0) * self.spans_wheelbase

    @cached_property
    def inverse(self) -> Float[np.ndarray, "inputs actuators"]:
        """Returns the matrix that gives the body's speeds from the actuators'.

        Wheels that disagree are taken to slip as little as they can, by least squares.
        """
        square = len(self.actuators) == len(self.inputs)
        return np.linalg.inv(self.matrix) if square else np.linalg.pinv(self.matrix).round(12)

    @cached_property
    def checks(self) -> Float[np.ndarray, "checks actuators"]:
        """Returns sums of the actuators' speeds that are 0 in every motion.

        There is one for each actuator whose speed follows from those of earlier ones.
        """
        free, found = list[int](), []
        for k, row in enumerate(self.matrix):
            if np.linalg.matrix_rank(self.matrix[[*free, k]]) > len(free):
                free.append(k)
                continue
            check = np.eye(len(self.matrix))[k]
            check[free] = -np.linalg.lstsq(self.matrix[free].T, row, rcond=None)[0]
            found.append(check.round(12) / abs(check).max().round(12) + 0.0)
        return np.reshape(found, (-1, len(self.matrix)))

    def twins_of(self, actuator: str) -> list[str]:
        """Lists the actuators that always do as this one does, itself among them."""
        alike = (self.matrix == self.matrix[self.actuators.index(actuator)]).all(1)
        return [name for name, same in zip(self.actuators, alike, strict=True) if same]

    @property
    def segment_seconds(self) -> float:
        """Returns the length of a test's average move, in which each input goes out and back."""
        return self.priors.test_seconds / (2 * len(self.inputs))
