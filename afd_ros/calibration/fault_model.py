"""Builds the expressions for what a kind's faults make of a healthy robot's speeds."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from afd_ros.calibration.actuator_model import Actuation
from afd_ros.calibration.expressions import (
    Definitions,
    absolute,
    largest,
    product,
    smaller,
    widest_difference,
)
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.signal_faults import MOTION
from afd_ros.calibration.steering_faults import STEERING_ECHOED, steering_error
from afd_ros.kinds.kind import SIDEWAYS, SPEEDS, TURN, Fault, Site
from afd_ros.problem.expression import ONE, ZERO, Expr, number, variable

# A skid steer scrubs less in a gentle veer than in a turn on the spot, so it veers the more.
VEERING = variable("veering")
DRAGS = {axis: variable(f"{SPEEDS[axis]}_drag") for axis in (SIDEWAYS, TURN)}  # from -1 to 1


class Severity(NamedTuple):
    """These measure how badly the robot is damaged, and are all 0 for a healthy one.

    `weakness` is the share of its speed that it has lost, and `crawling` the part of that which
    makes legs stall. `stretch` is how far its scales are above health, `unevenness` how far its
    wheels' scales differ, and `leaning` how far that tips it, up to 1. `straying` is the speed by
    which an actuator may be off the model.

    Wheels that disagree must slip. `slipping` is the speed by which one of them may then be off on
    the ground, and `dragging` that by which it may be off at its encoder too. `missteering` is how
    far a car's curvature is from a healthy one's.
    """

    weakness: Expr
    crawling: Expr
    stretch: Expr
    unevenness: Expr
    leaning: Expr
    straying: Expr
    slipping: Expr = ZERO
    dragging: Expr = ZERO
    missteering: Expr = ZERO


class FaultModel:
    """A fault model has the body's speeds by input, under any sizes of the `faults`.

    `asked` are the speeds that reach the base's controller, `own` those that its encoders count,
    and `ground` the true ones. `ground_scales` are the faults of a whole axis between those two.
    `mismatches` are what the encoders give for each of the kind's checks.
    """

    def __init__(
        self, sheet: Definitions, robot: FittedRobot, actuation: Actuation, faults: Sequence[Fault]
    ) -> None:
        self._sheet, self._robot, self._kind = sheet, robot, robot.kind
        self._actuation, self._faults = actuation, faults
        limits = product(map(_size, self._at(Site.SPEED_LIMIT)))
        self._limit = sheet.define("limit", limits * actuation.top)
        gains = [
            self._on_axis(axis, Site.COMMAND) * sheet.number(robot.gain(k))
            for k, axis in enumerate(self._kind.axes)
        ]
        self.asked = [gain * speed for gain, speed in zip(gains, actuation.shaped, strict=True)]
        commanded = self._commanded(gains)
        track, per_track = variable("track"), variable("per_track")
        if robot.track is not None:
            sheet.define("track", sheet.number(robot.track), "metres")
            sheet.define("per_track", ONE / variable("track"))
        self.own = self._through("own", commanded, (track, per_track), Site.ACTUATOR)
        self.ground = self.own
        if self._at(Site.GROUND):
            tracks = track, per_track * (VEERING if self._kind.skids else ONE)
            self.ground = self._through("ground", commanded, tracks, Site.ACTUATOR, Site.GROUND)
        self.ground_scales = [self._on_axis(axis, Site.GROUND) for axis in self._kind.axes]
        self._over_limit = self._share_over_limit()
        self.severity, self.mismatches = self._severity(), list[Expr]()
        if len(self._kind.checks):
            self._add_mismatches(commanded)
        if self._kind.steered:
            self._add_steering()

    def _add_mismatches(self, commanded: list[Expr]) -> None:
        sheet, priors, actuation = self._sheet, self._kind.priors, self._actuation
        own, ground = (
            actuation.kinematics.mismatches(self._factors(*sites), commanded)
            for sites in ([Site.ACTUATOR], [Site.ACTUATOR, Site.GROUND])
        )
        self.mismatches = [sheet.define(f"mismatch_{k}", each) for k, each in enumerate(own, 1)]
        counted, true = (sum(map(absolute, each), ZERO) for each in (self.mismatches, ground))
        most = number(priors.most_unsteady_drag) * actuation.pace
        dragging = smaller(number(priors.unsteady_drag) * counted, most)
        # A limit on each wheel cuts some more than others, but only where inputs are mixed.
        alone = actuation.kinematics.fastest_by_input(actuation.shaped)
        cut = smaller(self._over_limit * actuation.top, number(2) * (actuation.pace - alone))
        dragging = sheet.define("dragging", dragging + cut)
        # Wheels that only creep share that more evenly than wheels that slide.
        uneven = number(priors.uneven_slip / 2) * (ONE + self._damage / number(priors.worst_damage))
        slipping = sheet.define("slipping", dragging + uneven * true)
        self.severity = self.severity._replace(slipping=slipping, dragging=dragging)

    def _add_steering(self) -> None:
        """Replaces the rates of turn by those that follow from the speed and the true angle."""
        sheet, actuation, robot = self._sheet, self._actuation, self._robot
        angle, curvature = actuation.steering, actuation.kinematics.curvature
        off = sheet.define("steering_error", steering_error(actuation, self._faults))
        true = sheet.define("curvature", curvature(angle + off))
        counted = curvature(angle + (ONE - STEERING_ECHOED) * off)
        gain = sheet.number(robot.gain(1) / robot.gain(0))
        (own, _), (ground, _) = self.own, self.ground
        self.own = [own, sheet.define("own_turn", gain * own * counted)]
        self.ground = [ground, sheet.define("ground_turn", gain * ground * true)]
        missteering = sheet.define("missteering", absolute(off) / actuation.kinematics.half_track)
        self.severity = self.severity._replace(missteering=missteering)

    def _at(self, *sites: Site) -> list[Fault]:
        return [fault for site in sites for fault in self._faults if fault.acts_on is site]

    def _on_axis(self, axis: int, *sites: Site) -> Expr:
        whole = (fault for fault in self._at(*sites) if not fault.actuators)
        return product(_size(fault) for fault in whole if axis in fault.axes)

    def _factors(self, *sites: Site) -> list[list[Expr]]:
        """Returns, by input, the factor of each actuator."""
        found = []
        for axis in self._kind.axes:
            acting = [fault for fault in self._at(*sites) if axis in fault.axes or not fault.axes]
            found.append(
                [
                    product(self._size_along(f, axis) for f in acting if name in f.actuators)
                    for name in self._kind.actuators
                ]
            )
        return found

    def _size_along(self, fault: Fault, axis: int) -> Expr:
        """Returns a fault's size in one motion.

        The others drag a weak wheel along, and differently in each motion than going forward. That
        is a parameter, so that all sensors must agree on it.
        """
        kind, priors, size = self._kind, self._kind.priors, _size(fault)
        against_others = (kind.checks @ np.isin(kind.actuators, fault.actuators)).any()
        dragged = fault.acts_on is Site.ACTUATOR and against_others and priors.uneven_drag
        if not (dragged and axis in DRAGS):
            return size
        leeway = smaller(number(priors.uneven_drag) * (ONE - size), number(priors.most_drag))
        return size + DRAGS[axis] * leeway

    def _commanded(self, gains: list[Expr]) -> list[Expr]:
        """Returns the speeds that sound actuators would give, after any limit on each wheel."""
        sheet, actuation, found = self._sheet, self._actuation, []
        wheels = []
        if self._kind.wheels:
            limited = zip(self._kind.actuators, actuation.wheel_speeds(self._limit), strict=True)
            wheels = [sheet.define(f"{name}_limited", speed) for name, speed in limited]
        for k, (axis, gain) in enumerate(zip(self._kind.axes, gains, strict=True)):
            speed = actuation.kinematics.to_body(wheels, k, gain) if wheels else self.asked[k]
            found.append(sheet.define(f"driven_{SPEEDS[axis]}", MOTION * speed))
        return found

    def _through(
        self, name: str, speeds: list[Expr], tracks: tuple[Expr, Expr], *sites: Site
    ) -> list[Expr]:
        """Returns the speeds after the faults that act at those sites."""
        factors, found = self._factors(*sites), []
        for k, axis in enumerate(self._kind.axes):
            mixed = speeds[k]
            if any(factor is not ONE for own in factors for factor in own):
                mixed = self._actuation.kinematics.with_factors(factors, speeds, k, *tracks)
            speed = self._on_axis(axis, *sites) * mixed
            found.append(self._sheet.define(f"{name}_{SPEEDS[axis]}", speed))
        return found

    def _severity(self) -> Severity:
        define, priors = self._sheet.define, self._kind.priors
        # What varies in time is added last, here and below, since the rest is far less work.
        losses = (_healthy(fault) - _size(fault) for fault in self._at(Site.COMMAND, Site.ACTUATOR))
        unevenness = define("unevenness", widest_difference(self._factors(Site.GROUND)[0]))
        # Wheels that work against each other are slow to speed up, as weak ones are.
        alone = any(len(self._kind.twins_of(name)) == 1 for name in self._kind.actuators)
        fighting = unevenness / number(2) if len(self._kind.checks) and alone else ZERO
        weakness = define("weakness", sum(losses, fighting) + self._over_limit)
        crawling = define("crawling", largest(ZERO, weakness - number(priors.crawling_from)))
        scales = self._at(Site.GROUND, Site.STEERING_GAIN)
        above = (largest(ZERO, _size(fault) - _healthy(fault)) for fault in scales)
        stretch = define("stretch", sum(above, ZERO))
        leaning = ZERO
        if priors.full_lean and unevenness is not ZERO:
            leaning = define("leaning", smaller(ONE, unevenness / number(priors.full_lean)))
        return Severity(weakness, crawling, stretch, unevenness, leaning, self._straying(weakness))

    def _share_over_limit(self) -> Expr:
        """Returns the share of the top speed that a lowered limit takes from the fastest wheel.

        A limit does no harm at speeds below it. Otherwise it would excuse any odd transient.
        """
        if not self._at(Site.SPEED_LIMIT):
            return ZERO
        actuation = self._actuation
        wanted = largest(actuation.pace, actuation.kinematics.fastest(actuation.goals))
        over = largest(ZERO, smaller(wanted, actuation.top) - self._limit) / actuation.top
        return self._sheet.define("over_limit", over)

    def _straying(self, weakness: Expr) -> Expr:
        sheet, priors, actuation = self._sheet, self._kind.priors, self._actuation
        top, pace, hidden = actuation.top, actuation.pace, ZERO
        harms = [
            absolute(_healthy(fault) - _size(fault))
            for fault in self._faults
            if fault.acts_on is not Site.SPEED_LIMIT
        ]
        harm = sum(harms, ZERO) + self._over_limit
        self._damage = damage = sheet.define("damage", smaller(number(priors.worst_damage), harm))
        if not self._kind.wheels:  # every leg takes part in every motion
            levers = np.where(np.equal(self._kind.axes, TURN), self._robot.actuators.lever, 1.0)
            pace = sheet.total(zip(levers.tolist(), map(absolute, actuation.levels), strict=True))
        elif not self._robot.actuators.get("together"):
            # A fault may come before a motor's limit or after it. One in software comes before all.
            hidden = smaller(actuation.excess, weakness * top)
        return sheet.define("straying", damage * number(priors.straying) * pace + hidden)


def _size(fault: Fault) -> Expr:
    return variable(fault.family.size)


def _healthy(fault: Fault) -> Expr:
    return number(fault.family.healthy)
