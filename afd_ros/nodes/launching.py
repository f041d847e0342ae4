"""The description, as launch_ros wants it."""

import os
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from afd_ros.nodes.description import ARGUMENTS, PARENT_VARIABLE, describe, is_true
from afd_ros.problem.errors import InputError
from afd_ros.problem.loader import config_folder, load_problem
from launch import LaunchDescription


def launch_description(setup: str) -> LaunchDescription:
    arguments = ARGUMENTS[setup]
    declared = [
        DeclareLaunchArgument(n, default_value=a.default, description=a.help)
        for n, a in arguments.items()
    ]

    def start(context: Any) -> list[Any]:
        given = {name: context.launch_configurations[name] for name in arguments}
        if not given["problem"]:
            raise InputError("problem:= is missing. Give a file, or a shipped name such as go2.")
        load_problem(given["problem"]).live()  # one clear error, before anything starts
        actions = [
            Node(
                package="afd_ros",
                executable=role,
                name=f"afd_{role}",  # so that arguments outrank any `/**` section
                additional_env={PARENT_VARIABLE: str(os.getpid())},
                namespace=given["namespace"],
                parameters=[
                    *files,
                    {k: ParameterValue(v, value_type=type(v)) for k, v in parameters.items()},
                ],
                output="screen",
                # Without one of these the rest are of no use, and a test is aborted anyway.
                on_exit=None
                if role in ("visualizer", "recorder")
                else Shutdown(reason=f"the {role} exited"),
            )
            for role, files, parameters in describe(setup, given)
        ]
        if is_true("rviz", given["rviz"]):
            view = ["-d", str(config_folder() / "afd_ros.rviz"), "-f", given["fixed_frame"]]
            clock = {"use_sim_time": is_true("use_sim_time", given["use_sim_time"])}
            actions.append(
                Node(
                    package="rviz2",
                    executable="rviz2",
                    namespace=given["namespace"],
                    arguments=view,
                    parameters=[clock],
                )
            )
        return actions

    return LaunchDescription([*declared, OpaqueFunction(function=start)])
