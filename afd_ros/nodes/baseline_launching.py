"""A description that needs no problem file, as launch_ros wants it."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from afd_ros.nodes.description import PARENT_VARIABLE, Argument, NodeSpec
from launch import LaunchDescription


def launch_description(
    arguments: Mapping[str, Argument], describe: Callable[[Mapping[str, str]], list[NodeSpec]]
) -> LaunchDescription:
    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in arguments}
        return [_node(spec, given["namespace"]) for spec in describe(given)]

    declared = [
        DeclareLaunchArgument(name, default_value=argument.default, description=argument.help)
        for name, argument in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=start)])


def _node(spec: NodeSpec, namespace: str) -> Any:
    role, files, parameters = spec
    typed = {name: ParameterValue(v, value_type=type(v)) for name, v in parameters.items()}
    return Node(
        package="afd_ros",
        executable=role,
        name=f"afd_{role}",
        additional_env={PARENT_VARIABLE: str(os.getpid())},
        namespace=namespace,
        parameters=[*files, typed],
        output="screen",
        on_exit=None if role == "recorder" else Shutdown(reason=f"the {role} exited"),
    )
