"""Looks up one frame's pose in another from /tf and /tf_static, without tf2's own libraries."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from afd_ros.hardware.poses import RawPose
from afd_ros.hardware.stamps import stamp_of

IDENTITY: RawPose = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0)
_KEPT = 10.0  # seconds of each link's past, as in tf2


def compose(first: RawPose, second: RawPose) -> RawPose:
    (px, py, pz, x, y, z, w), (vx, vy, vz, i, j, k, r) = first, second
    tx, ty, tz = 2 * (y * vz - z * vy), 2 * (z * vx - x * vz), 2 * (x * vy - y * vx)
    return (
        px + vx + w * tx + y * tz - z * ty,
        py + vy + w * ty + z * tx - x * tz,
        pz + vz + w * tz + x * ty - y * tx,
        w * i + x * r + y * k - z * j,
        w * j + y * r + z * i - x * k,
        w * k + z * r + x * j - y * i,
        w * r - x * i - y * j - z * k,
    )


def inverse(pose: RawPose) -> RawPose:
    px, py, pz, x, y, z, w = pose
    return compose((0.0, 0.0, 0.0, -x, -y, -z, w), (-px, -py, -pz, 0.0, 0.0, 0.0, 1.0))


def _between(early: RawPose, late: RawPose, share: float) -> RawPose:
    dot = sum(a * b for a, b in zip(early[3:], late[3:], strict=True))
    angle, old, new = math.acos(min(abs(dot), 1.0)), 1 - share, share
    px, py, pz = (old * a + new * b for a, b in zip(early[:3], late[:3], strict=True))
    if angle > 1e-6:
        old, new = (math.sin(part * angle) / math.sin(angle) for part in (old, new))
    new = math.copysign(new, dot)  # q and -q are one turn
    x, y, z, w = (old * a + new * b for a, b in zip(early[3:], late[3:], strict=True))
    return px, py, pz, x, y, z, w


@dataclass
class Link:
    """Holds a frame's poses in its parent. A static link has one pose and no stamp."""

    parent: str
    stamps: list[float] = field(default_factory=list)
    poses: list[RawPose] = field(default_factory=list)

    def add(self, stamp: float, pose: RawPose) -> None:
        if self.stamps and stamp < self.stamps[-1] - _KEPT:  # its clock was set back
            self.stamps, self.poses = [], []
        if not self.stamps or stamp > self.stamps[-1]:
            old = max(bisect.bisect_left(self.stamps, stamp - _KEPT) - 1, 0)
            del self.stamps[:old], self.poses[:old]
            self.stamps.append(stamp)
            self.poses.append(pose)

    def at(self, stamp: float) -> RawPose | None:
        if not self.stamps:
            return self.poses[0]
        if not self.stamps[0] <= stamp <= self.stamps[-1]:
            return None
        after = bisect.bisect_left(self.stamps, stamp)
        if self.stamps[after] == stamp:
            return self.poses[after]
        early, late = self.stamps[after - 1 : after + 1]
        return _between(self.poses[after - 1], self.poses[after], (stamp - early) / (late - early))


class Tree:
    """Holds the tree of frames.

    `links` are by child frame. Stamps are seconds after `epoch`, which is in nanoseconds.
    """

    def __init__(self, epoch: int) -> None:
        self._epoch, self.links = epoch, dict[str, Link]()

    def add(self, message: Any, static: bool) -> None:
        """Passes over transforms that are not valid, as tf2 does."""
        for each in message.transforms:
            parent, child = each.header.frame_id.lstrip("/"), each.child_frame_id.lstrip("/")
            p, q = each.transform.translation, each.transform.rotation
            size, stamp = math.hypot(q.x, q.y, q.z, q.w), stamp_of(each, self._epoch)
            if not (abs(size - 1) < 0.05 and math.hypot(p.x, p.y, p.z) < 1e50):
                continue
            pose = p.x, p.y, p.z, q.x / size, q.y / size, q.z / size, q.w / size
            if static:
                self.links[child] = Link(parent, poses=[pose])
            elif not math.isnan(stamp):
                link = self.links.get(child)
                if link is None or link.parent != parent or not link.stamps:
                    self.links[child] = link = Link(parent)
                link.add(stamp, pose)

    def lineage(self, frame: str) -> list[str]:
        """Returns the frame, its parent, and so on to its root."""
        found = [frame]
        while (link := self.links.get(found[-1])) and link.parent not in found:
            found.append(link.parent)
        return found

    def chain(self, parent: str, child: str) -> Iterator[tuple[Link, bool]]:
        """Yields the links from one to the other, each with whether it is walked backwards.

        There are none if nothing joins them.
        """
        up, down = self.lineage(parent), self.lineage(child)
        if (joint := next((frame for frame in up if frame in down), None)) is not None:
            yield from ((self.links[frame], True) for frame in up[: up.index(joint)])
            yield from ((self.links[frame], False) for frame in down[: down.index(joint)][::-1])


class Lookup:
    """Gives each new pose of `child` in `parent`, at the newest stamp that every link has reached.

    With `corrections`, it gives one only when the first moving link has changed. That is how SLAM
    corrects the odometry, and in between the chain only repeats the wheels.
    """

    def __init__(self, tree: Tree, parent: str, child: str, corrections: bool) -> None:
        self._tree, self._frames, self._corrections = tree, (parent, child), corrections
        self._stamp = math.nan
        self._correction: RawPose | None = None

    @property
    def joined(self) -> bool:
        return any(link.stamps for link, _ in self._tree.chain(*self._frames))

    def news(self) -> tuple[float, RawPose] | None:
        chain = list(self._tree.chain(*self._frames))
        if not (moving := [link for link, _ in chain if link.stamps]):
            return None
        # A correction is stamped ahead, with the time until which it may be used.
        held = moving.pop(0) if self._corrections and len(moving) > 1 else None
        if held:
            # The first one heard may be old, and then says nothing of where the robot is now.
            before, self._correction = self._correction, held.poses[-1]
            if before in (None, self._correction):
                return None
        if (stamp := min(link.stamps[-1] for link in moving)) == self._stamp:
            return None
        pose = IDENTITY
        for link, backwards in chain:
            if (step := link.poses[-1] if link is held else link.at(stamp)) is None:
                return None
            pose = compose(pose, inverse(step) if backwards else step)
        self._stamp = stamp
        return stamp, pose
