"""The visualizer publishes the latest test as markers for RViz."""

import math
import os
import time

from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker, MarkerArray

from afd_ros import msg
from afd_ros.nodes.plumbing import problem_node
from afd_ros.nodes.plumbing.diagnosis_tracker import DiagnosisTracker
from afd_ros.problem.geometry import Pose
from afd_ros.views import style
from afd_ros.views.markers import Mark, View

_MOST_LOAD = 0.15  # of a core, for drawing


class Visualizer(problem_node.ProblemNode):
    def __init__(self) -> None:
        super().__init__("visualizer")
        self._axes = style.drawn_outputs(
            self.problem, self.setting("outputs", "").replace(",", " ").split()
        )
        self._scale, self._frame_id = self.setting("scale", 1.0), self.setting("frame_id", "")
        self._tracker, self._drawn = DiagnosisTracker(self, self.problem), 0
        self._publisher = self.create_publisher(MarkerArray, "afd/markers", problem_node.LATCHED)
        self._rested_at = -math.inf
        self.every(0.25, self._tick)

    def _tick(self) -> None:
        """Draws a large picture less often, so that the nodes that keep time are not starved."""
        if (now := time.monotonic()) >= self._rested_at:
            began = time.thread_time()
            self._draw()
            self._rested_at = now + (time.thread_time() - began) / _MOST_LOAD

    def _headline(self) -> str:
        tracker, verdict = self._tracker, self._tracker.verdict
        if tracker.dry_run:
            return "dry run"
        if verdict.status == msg.Verdict.ABORTED:
            return f"aborted: {verdict.reason}"
        if verdict.status in ("", msg.Verdict.TESTING):
            return "testing"
        return verdict.status + (": " + ", ".join(verdict.consistent) if verdict.consistent else "")

    def _draw(self) -> None:
        tracker = self._tracker
        if tracker.version == self._drawn or not tracker.run_record.plans:
            return
        self._drawn, origin = tracker.version, tracker.run_record.plans[0][1].origin
        marks = View(tracker.run_record, self._axes, self._scale).marks(self._headline())
        # Each array is the whole picture, so a late joiner lacks nothing and no old test lingers.
        markers = [
            Marker(action=Marker.DELETEALL),
            *(_marker(m, i, origin) for i, m in enumerate(marks, 1)),
        ]
        for marker in markers:
            marker.header.frame_id = self._frame_id or tracker.frame or "odom"
        self._publisher.publish(MarkerArray(markers=markers))

    def wind_down(self) -> None:
        self._draw()


def _marker(mark: Mark, number: int, origin: Pose) -> Marker:
    marker = Marker(ns=mark.group, id=number, type=getattr(Marker, mark.kind), text=mark.text)
    colour, position, orientation = marker.color, marker.pose.position, marker.pose.orientation
    colour.r, colour.g, colour.b = (channel / 255 for channel in bytes.fromhex(mark.colour[1:]))
    colour.a = mark.alpha
    orientation.z, orientation.w = math.sin(origin.yaw / 2), math.cos(origin.yaw / 2)
    points = mark.points.tolist()
    if mark.kind in ("SPHERE", "TEXT_VIEW_FACING"):
        (position.x, position.y), position.z = origin.to_parent(*points[0][:2]), points[0][2]
    else:
        position.x, position.y = origin.x, origin.y
        marker.points = [Point(x=x, y=y, z=z) for x, y, z in points]
    if mark.kind == "TEXT_VIEW_FACING":
        marker.scale.z = mark.size
        marker.scale.x = 0.3 * mark.size  # RViz 2 takes this as the width of a space
    elif mark.kind.startswith("LINE"):
        marker.scale.x = mark.size
    else:
        marker.scale.x = marker.scale.y = marker.scale.z = mark.size
    return marker


def main() -> None:
    os.nice(5)
    problem_node.run(Visualizer)


if __name__ == "__main__":
    main()
