"""Writes what a calibration tells the robot's owner."""

import math
from collections.abc import Iterable, Mapping

import numpy as np

from afd_ros.calibration.drives import Drive
from afd_ros.calibration.fitted_robot import FittedRobot
from afd_ros.calibration.sensor_disagreement import disagreement
from afd_ros.calibration.template import Template
from afd_ros.kinds.kind import TURN, Site
from afd_ros.problem.catalogue import Families, amount, family_of
from afd_ros.problem.errors import InputError
from afd_ros.problem.free_space import USUAL_SIDE
from afd_ros.problem.model import Range

SPIKE = "a command was far beyond all the others"
STRAY = "the robot did what no command explains, as if picked up, pushed or stuck"
_MOTIONS = "drove forward or back", "moved sideways", "turned"
_UNITS = "m/s", "m/s", "rad/s"
_PLAUSIBLE = 0.1, 3.0  # of achieved over commanded speed
_OUT_OF_PROPORTION = 0.03
_UNLIKE = 0.5  # of a gain
_MUCH_MILDER = 0.1  # of a size


def check_plausible(source: str, robot: FittedRobot, drives: list[Drive]) -> None:
    for (sensor, axis, k, _), model in robot.error_models.items():
        if (
            k is not None
            and robot.exercised[k]
            and not _PLAUSIBLE[0] < model.gains[k] < _PLAUSIBLE[1]
        ):
            advice = disagreement(robot, drives) if sensor != robot.main_sensor else []
            raise InputError(
                f"{source}: by {sensor}, the robot {_MOTIONS[axis]} at {model.gains[k]:.2f} of the "
                "commanded speed, which is not healthy. "
                + " ".join(advice or ["Check the topics, the frames and the units."])
            )


def _unit(robot: FittedRobot, axis: int) -> str:
    return "rad" if robot.kind.steered and axis == TURN else _UNITS[axis]


def actuators(template: Template) -> list[str]:
    robot, found, lines = template.robot, template.robot.actuators, []
    for k, (name, axis) in enumerate(zip(robot.kind.inputs, robot.kind.axes, strict=True)):
        if not robot.exercised[k]:
            lines.append(f"Not exercised: it never {_MOTIONS[axis]}, so tests leave {name} at 0.")
            continue
        unit, traits = _unit(robot, axis), []
        if cap := found.get(f"cap {name}"):
            traits.append(f"saturates at {cap * robot.gain(k):.3g} {unit}")
        if rate := found.get(f"rate {name}"):
            what = "its angle" if unit == "rad" else "speed"
            traits.append(f"changes {what} by at most {rate:.2g} {unit} a second")
        if band := found.get(f"dead {name}", found.get(f"sticky {name}")):
            traits.append(f"ignores commands under {band:.2g} {unit}")
        if (over := found.get(f"overshoot {name}")) > 0.05:
            traits.append(f"overshoots by up to {over:.0%}")
        more = f" It {', and '.join(traits)}." if traits else ""
        lines.append(f"It {_MOTIONS[axis]} at {robot.gain(k):.2f} of the commanded {name}.{more}")
        if not (robot.corners[:, k].min() < 0 < robot.corners[:, k].max()):
            lines.append(f"Not exercised: {name} had one sign only, so tests keep to that sign.")
    if rate := found.get("rate wheels"):
        lines.append(f"Each wheel changes speed by at most {rate:.2g} m/s a second.")
    if band := found.get("dead wheels", found.get("sticky wheels")):
        lines.append(f"It ignores commands that ask under {band:.2g} m/s of its wheels.")
    if math.isfinite(found.top):
        how = "and then they slow down together" if found.get("together") else "each on its own"
        lines.append(f"Its wheels saturate at {found.top * robot.gain(0):.3g} m/s, {how}.")
    lines.append(
        f"Commands act after a delay of {found.get('delay'):.2f} s."
        if found.timed
        else "Not exercised: no command changed within a run, so the delay and braking are guesses."
    )
    if robot.kind.steered and (sensor := "imu" if "imu" in robot.sensors else robot.outside):
        own = robot.error_model(sensor, TURN)
        trim, gain = own.gains * [found.lever, 1] / robot.gain(0)
        lines.append(
            f"By the {sensor}, it steers by {gain:.2f} of the angle, with a trim of {trim:.3f} rad "
            f"and {2 * abs(own.play):.3f} rad of play. That is taken for healthy."
        )
    if robot.kind.skids:
        skid = f"Its effective track is {robot.skid:.2f} times the true one. " if robot.skid else ""
        low, high = template.healthy_turning
        lines.append(f"{skid}Another floor may make it turn {low:.0%} to {high:.0%} as far.")
    if math.isfinite(template.hold):
        lines.append(f"It stops by itself {template.hold:g} s after the last command.")
    lines.append(
        f"Margin: errors may be {template.margin:.2g} times the recording's. Gains may vary as "
        f"they did in it, with {robot.kind.priors.gain_allowance:.1%} allowed for another floor "
        "or load."
    )
    return lines


def commands(robot: FittedRobot) -> list[str]:
    """Says which commands a test will use, and where the robot does not follow in proportion."""
    lines, kind = [], robot.kind
    for k, (name, axis) in enumerate(zip(kind.inputs, kind.axes, strict=True)):
        held = robot.held[k]
        if values := ", ".join(f"{value:.3g}" for value in held):
            lines.append(
                f"Tests use the values of {name} that were held: {values} {_unit(robot, axis)}."
            )
        ways = (sign for sign in (1, -1) if (sign * robot.corners[:, k] > 0).any())
        if any(sum(sign * value > 0 for value in held) < 2 for sign in ways):
            lines.append(
                f"Too few values of {name} were held for long, so tests use others too. They allow "
                "for the doubt in those, and are the blunter for it."
            )
        levels = robot.actuators.levels.get(name, ())
        if odd := [f"{u:.3g} as {v:.3g}" for u, v in levels if abs(v / u - 1) > _OUT_OF_PROPORTION]:
            lines.append(f"Its speed is not in proportion to {name}: it takes {', '.join(odd)}.")
    return lines


def dependence(robot: FittedRobot) -> list[str]:
    """Says if the odometry is no witness of its own, and which setting would make it one."""
    wheels = "" if "wheels" in robot.sensors else " Recording /joint_states would show more too."
    if robot.dependence.echoes:
        return [
            "THE ODOMETRY ONLY REPEATS THE COMMANDS, so it cannot show a weak or dead motor. To "
            f"see more, set diff_drive_controller's open_loop to false and calibrate again.{wheels}"
        ]
    if robot.dependence.gyro_heading:
        return [
            "The odometry takes its heading from a gyro, so its heading is no account of the "
            "wheels. To see more, have it count them: on a TurtleBot3, set odometry.use_imu to "
            f"false; behind a filter, record the wheels' own odometry.{wheels}"
        ]
    return []


def resolution(
    template: Template,
    noticed: Mapping[str, Range],
    alike: Iterable[Iterable[str]],
    seconds: float,
    cramped: bool,
) -> list[str]:
    """Says how small a fault a test will find, what limits that, and what would help."""
    robot, listed = template.robot, template.listed
    families = template.catalogue
    lines = [
        f"A test of {seconds:g} s is sure to name: {_by_family(listed, families)}. "
        "It often names milder ones."
        if listed
        else f"A test of {seconds:g} s is not sure to name any fault."
    ]
    if template.finds_its_room:
        lines.append(f"That is in {USUAL_SIDE:g} by {USUAL_SIDE:g} m. Each test fits its own room.")
    wider = {
        mode: sizes
        for mode, sizes in noticed.items()
        if mode not in listed or np.ptp(sizes) > np.ptp(listed[mode]) + _MUCH_MILDER
    }
    if wider:
        lines.append(
            f"It is sure to notice, though perhaps not to name: {_by_family(wider, families)}."
        )
    found = {family_of(mode, families) for mode in (*listed, *wider)}
    sized = (name for name, seen in template.families.items() if seen and template.is_graded(name))
    if lost := [name for name in sized if name not in found]:
        lines.append(f"It cannot be sure to find even the worst {', '.join(lost)}.")
    alike = [pair for pair in alike if "no_motion" not in pair]  # which is named if it fits
    if pairs := sorted({tuple(sorted(family_of(m, families) for m in pair)) for pair in alike}):
        lines.append(f"These sensors cannot tell {'; '.join(map(' from '.join, pairs))}.")
    if unseen := [name for name, seen in template.families.items() if not seen]:
        lines.append(f"It cannot see {', '.join(unseen)}.")
    return [*lines, _limit(template), *_advice(robot, unseen, cramped)]


def check_alike(source: str, robot: FittedRobot) -> None:
    """Refuses siblings so unlike that a further one might not even move the way it is told."""
    for channel, model in robot.error_models.items():
        k = channel.input
        if k is not None and model.between_robots[k] > _UNLIKE * abs(model.gains[k]):
            raise InputError(
                f"{source}: by the {channel.sensor}, these robots answer {robot.kind.inputs[k]} "
                "too differently for one file. Leave out any that is faulty or of another model, "
                "or add more of them."
            )


def siblings(count: int, shared: Template, alone: Template) -> list[str]:
    """Says what it costs that the file must suit a robot that it has not seen."""
    own = _by_family(alone.listed, alone.catalogue) or "nothing"
    models = shared.robot.error_models.values()
    most = max(model.between_robots[:-1].max() for model in models)
    return [
        f"The file is for any robot of this model. From these {count}, a further one's gains are "
        f"taken to be within {most:.2g} of their mean. More robots usually narrow that.",
        f"That has a cost. A robot's own file would be sure to name about this: {own}.",
        *["It does not judge the joints, which takes a robot's own baseline."]
        * shared.robot.kind.has_joints,
    ]


def _by_family(sizes: Mapping[str, Range], families: Families) -> str:
    found: dict[str, list[str]] = {}
    for mode, (low, high) in sizes.items():
        family = families[name := family_of(mode, families)]
        below = high < family.healthy
        words = f"at {amount(family, high if below else low)} or {'less' if below else 'more'}"
        found.setdefault(name, []).append(words)
    return "; ".join(f"{name} {' or '.join(words)}" for name, words in found.items())


def _limit(template: Template) -> str:
    """Says which error is the largest share of the distance, in a test's average move."""
    robot, shares = template.robot, dict[str, float]()
    for k, axis in enumerate(robot.kind.axes):
        if top := abs(robot.actuators.goals(robot.corners.T)[k]).max() * robot.gain(k):
            model, name = robot.error_model(robot.main_sensor, axis), robot.kind.inputs[k]
            slip = template.margin * (model.slip / top + model.with_speed[k])
            shares |= {
                f"how much the speed wanders under a steady {name}": slip,
                f"the noise of the poses, against the largest {name} recorded": template.margin
                * (model.noise + model.swing)
                / (robot.kind.segment_seconds / 2 * top),
                f"how far the gain of {name} may be off": math.hypot(
                    robot.kind.priors.gain_allowance, model.spread
                ),
                f"how these robots differ in {name}": model.between_robots[k],
            }
    shares["how seldom and unevenly the poses come"] = 2 * robot.jitter / robot.kind.segment_seconds
    cause = max(shares, key=shares.__getitem__)
    return f"What limits that most is {cause}: {shares[cause]:.1%} of the distance of a move."


def _advice(robot: FittedRobot, unseen: list[str], cramped: bool) -> list[str]:
    wishes = ["allow more room under `safety`, if you have it"] * cramped
    if not all(robot.exercised) or not (robot.corners.min(0) < 0).all():
        wishes.append("drive every axis both ways")
    if not robot.actuators.timed:
        wishes.append("keep recording while the robot starts and stops")
    kind = robot.kind
    sites = {fault.acts_on for name, fault in kind.faults.items() if name in unseen}
    if (kind.wheels or kind.steered) and Site.GROUND in sites and not robot.outside:
        wishes.append(f"record {'an outside pose' if robot.has_gyro else 'an IMU'} too")
    if len(kind.checks) and "wheels" not in robot.sensors:
        wishes.append("record /joint_states, by which the wheels check each other")
    elif kind.wheels and robot.track is None:
        wishes.append("give --track, without which a wheel's size is vague")
    wishes.append("hold each speed steady for several seconds, on the floor where tests will run")
    return [f"To do better: {'; '.join(wishes)}."]
