"""The units that a problem file implies. It states none, so only its wiring and safety tell."""

from afd_ros.problem.model import Problem

_OF_TWIST = {"forward": "m/s", "sideways": "m/s", "turn": "rad/s"}


def of_input(problem: Problem, name: str) -> str:
    for motion, axis in problem.robot.twist.items():
        if axis.input == name:
            return "rad" if axis.wheelbase else _OF_TWIST[motion] + "²" * axis.ramp
    return ""


def of_output(problem: Problem, name: str) -> str:
    for sensor in problem.robot.pose_sensors.values():
        for part, output in sensor.outputs.items():
            if output == name:
                return "rad" if part == "yaw" else "m"
    return "rad" if name in problem.outputs and problem.outputs[name].wrap else ""


def of_clearance(problem: Problem) -> str:
    """Returns the unit of the clearance, which is the least over the position and every state that
    has a limit.
    """
    safety = problem.safety
    others = [name for name in safety.limits if name not in safety.position]
    if not others:
        return "m"
    own = f"in the units of {others[0]}" if len(others) == 1 else "in a limited state's own units"
    return f"m, or {own}" if safety.position else own


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def after(figure: str, unit: str) -> str:
    return f"{figure} {unit}" if unit else figure
