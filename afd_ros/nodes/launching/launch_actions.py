"""Turns the descriptions of nodes into the actions that launch_ros wants."""

import os
from collections.abc import Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from afd_ros.nodes.launching import baseline_description as before_a_file
from afd_ros.nodes.launching.description import (
    ARGUMENTS,
    PARENT_VARIABLE,
    NodeSpec,
    describe,
    is_true,
)
from afd_ros.nodes.launching.inspection_description import INSPECTION, describe_inspection
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import config_folder, load_problem
from launch import LaunchDescription

_WITHOUT_A_PROBLEM = {
    "baseline": (before_a_file.BASELINE, before_a_file.describe_baseline),
    "inspect": (INSPECTION, describe_inspection),
    "rover": (before_a_file.ROVER, before_a_file.describe_rover),
}


def launch_description(setup: str) -> LaunchDescription:
    arguments, describe_own = _WITHOUT_A_PROBLEM.get(setup) or (ARGUMENTS[setup], None)

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in arguments}
        if describe_own is None:
            return _for_a_problem(setup, given)
        return [_node(spec, given["namespace"]) for spec in describe_own(given)]

    declared = [
        DeclareLaunchArgument(name, default_value=argument.default, description=argument.help)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _for_a_problem(setup: str, given: Mapping[str, str]) -> list[Node]:
    if not given["problem"]:
        raise InputError("problem:= is missing. Give a file, or a shipped name such as go2.")
    load_problem(given["problem"]).live()  # one clear error, before anything starts
    nodes = [_node(spec, given["namespace"]) for spec in describe(setup, given)]
    if is_true("rviz", given["rviz"]):
        nodes.append(
            Node(
                package="rviz2",
                executable="rviz2",
                namespace=given["namespace"],
                arguments=["-d", str(config_folder() / "afd_ros.rviz"), "-f", given["fixed_frame"]],
                parameters=[{"use_sim_time": is_true("use_sim_time", given["use_sim_time"])}],
            )
        )
    return nodes


def _node(spec: NodeSpec, namespace: str) -> Node:
    role, files, parameters = spec
    typed = {name: ParameterValue(v, value_type=type(v)) for name, v in parameters.items()}
    # Without one of the others the rest are of no use, and a test is aborted anyway.
    dispensable = role in ("visualizer", "recorder", "lowstate")
    return Node(
        package="afd_ros",
        executable=role,
        name=f"afd_{role}",  # so that arguments outrank any `/**` section
        additional_env={PARENT_VARIABLE: str(os.getpid())},
        namespace=namespace,
        parameters=[*files, typed],
        output="screen",
        on_exit=None if dispensable else Shutdown(reason=f"the {role} exited"),
    )
