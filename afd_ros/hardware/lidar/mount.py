"""Looks up where a lidar is on the robot, among the static transforms."""

import math
from dataclasses import replace

from afd_ros.hardware.poses import RawPose
from afd_ros.hardware.transforms import IDENTITY, Tree, compose, inverse
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import Sensor

_USUAL_BASES = "base_footprint", "base_link"
_LEVEL = math.cos(0.15)


def pose_on_the_robot(tree: Tree, base: str, frame: str) -> RawPose | None:
    """Returns a frame's pose in that of the odometry, `base`, if static transforms give it."""
    frame, bases = frame.lstrip("/"), [base.lstrip("/")] if base else _USUAL_BASES
    chain = next(filter(None, ([*tree.chain(each, frame)] for each in bases)), [])
    pose = IDENTITY
    for link, backwards in chain:
        pose = compose(pose, inverse(link.poses[0]) if backwards else link.poses[0])
    return pose if chain or frame in bases else None


def mounted(lidar: Sensor, tree: Tree, base: str, frame: str) -> Sensor | str:
    """Returns the lidar with its mount, or else says why that is not known.

    `frame` is that of its scans, and `base` that of the odometry, if it names one.
    """
    frame, base = frame.lstrip("/"), base.lstrip("/")
    if (pose := pose_on_the_robot(tree, base, frame)) is None:
        return (
            f"no static transform joins {base or _USUAL_BASES[0]} to {frame or 'its frame'}. "
            "Publish one, or give the lidar's place with --scan-mount."
        )
    ahead, up = (
        compose((0, 0, 0, *pose[3:]), (*axis, 0, 0, 0, 1))[:3] for axis in ((1, 0, 0), (0, 0, 1))
    )
    if abs(up[2]) < _LEVEL:
        return f"{frame} is tilted, so its scans are of no level plane. Leave the lidar out."
    mount = Pose(*(round(each, 4) for each in (*pose[:2], math.atan2(ahead[1], ahead[0]))))
    return replace(lidar, mount=mount, up="z" if up[2] > 0 else "-z")
