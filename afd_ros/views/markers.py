"""The RViz view of a test, as plain records. Points are relative to the start of the test."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Shape
from afd_ros.problem.plan import Plan
from afd_ros.problem.run_record import RunRecord
from afd_ros.views import outlines, style
from afd_ros.views.outlines import Ring
from afd_ros.views.style import colour_of

FADED = 0.25
OBSTACLE_HEIGHT = 0.15
_MOST_TRAIL_POINTS = 1500
_RETURN_SIZE = 0.03  # metres
_FARTHEST = 1e4


@dataclass(frozen=True)
class Mark:
    """`kind` is the name of a Marker type. A text or a sphere has one point."""

    group: str
    kind: str
    points: Float[np.ndarray, "points 3"]
    colour: str
    size: float = 1.0
    alpha: float = 1.0
    text: str = ""


def _raised(points: Ring, height: float) -> Float[np.ndarray, "points 3"]:
    flat = np.reshape(points, (-1, 2)).clip(-_FARTHEST, _FARTHEST)
    return np.column_stack([flat, np.full(len(flat), height)])


def _segments(ring: Ring) -> Ring:
    return np.stack([ring[:-1], ring[1:]], axis=1).reshape(-1, 2)


def _fan(ring: Ring) -> Ring:
    """Triangles that fill a convex ring, facing up."""
    along = np.diff(ring, axis=0)
    if (ring[:-1, 0] * along[:, 1] - ring[:-1, 1] * along[:, 0]).sum() < 0:
        ring = ring[::-1]
    return np.array([(ring[0], a, b) for a, b in itertools.pairwise(ring[1:-1])]).reshape(-1, 2)


def _prism(ring: Ring) -> Float[np.ndarray, "points 3"]:
    low, high = _raised(ring, 0.0), _raised(ring, OBSTACLE_HEIGHT)
    sides = np.stack([low[:-1], low[1:], high[1:], low[:-1], high[1:], high[:-1]], axis=1).reshape(
        -1, 3
    )
    return np.concatenate([_raised(_fan(ring), OBSTACLE_HEIGHT), sides, sides[::-1]])


class View:
    """Draws outputs `axes`, times `scale`. Sizes follow the plan, so any scale of robot reads."""

    def __init__(self, run_record: RunRecord, axes: tuple[int, int], scale: float) -> None:
        self._run_record, self._problem, self._axes, self._scale = (
            run_record,
            run_record.problem,
            list(axes),
            scale,
        )
        self._spatial = scale == 1 and axes == style.planar_outputs(run_record.problem)
        self._rejected = (
            {r.mode: r for r in run_record.verdict.rejections} if run_record.verdict else {}
        )
        corners = [self._boxes(plan).reshape(-1, 2) for _, plan in run_record.plans]
        if self._spatial:
            radius = self._problem.safety.robot_radius
            corners += [
                ring
                for _, plan in run_record.plans
                for ring in outlines.swept_outline(plan, radius)
            ]
        every = np.concatenate(corners or [np.zeros((1, 2))]).clip(-_FARTHEST, _FARTHEST)
        self._low, self._high = every.min(0), every.max(0)
        self._unit = (
            max(float((self._high - self._low).max()), 0.5 if self._spatial else 1e-6) / 100
        )

    def marks(self, headline: str) -> list[Mark]:
        found = [mark for _, plan in self._run_record.plans for mark in self._plan(plan)]
        if self._run_record.plans:
            found += self._labels(self._run_record.plans[-1][1])
            found += self._surroundings(self._run_record.plans[0][1]) if self._spatial else []
        above = np.array([(self._low[0] + self._high[0]) / 2, self._high[1] + 12 * self._unit])
        caption = Mark(
            "verdict",
            "TEXT_VIEW_FACING",
            _raised(above, 0.2),
            style.TRAIL,
            5 * self._unit,
            text=headline,
        )
        return [*found, *self._trail(), caption]

    def _boxes(self, plan: Plan) -> Float[np.ndarray, "modes steps 2 2"]:
        return plan.boxes[..., self._axes].transpose(0, 2, 1, 3) * self._scale

    def _alpha(self, mode: str) -> float:
        return FADED if mode in self._rejected else 1.0

    def _plan(self, plan: Plan) -> Iterator[Mark]:
        for mode, boxes in zip(plan.modes, self._boxes(plan), strict=True):
            rings = [outlines.rectangle(*box) for box in boxes.clip(-_FARTHEST, _FARTHEST)]
            colour, alpha = colour_of(self._problem, mode), self._alpha(mode)
            edges = _raised(np.concatenate([_segments(ring) for ring in rings]), 0.02)
            yield Mark(f"outputs/{mode}", "LINE_LIST", edges, colour, 0.45 * self._unit, alpha)
            yield Mark(
                f"last box/{mode}",
                "TRIANGLE_LIST",
                _raised(_fan(rings[-1]), 0.015),
                colour,
                alpha=0.4 * alpha,
            )
        if self._spatial and plan.tube.size:
            fans = [_fan(outlines.rectangle(box[:2], box[2:])) for box in outlines.tube_boxes(plan)]
            yield Mark(
                "true position", "TRIANGLE_LIST", _raised(np.concatenate(fans), 0.002), "#D4D4D4"
            )
            for ring in outlines.swept_outline(plan, self._problem.safety.robot_radius):
                yield Mark(
                    "footprint", "LINE_STRIP", _raised(ring, 0.005), style.TUBE, 0.5 * self._unit
                )

    def _labels(self, plan: Plan) -> Iterator[Mark]:
        """Places the modes' labels in a column beside the plan, each tied to its last box, since
        boxes can crowd.
        """
        ends = self._boxes(plan)[:, -1].clip(-_FARTHEST, _FARTHEST).mean(1)
        size, height = 4 * self._unit, np.inf
        side = 1 if ends[:, 0].mean() >= (self._low[0] + self._high[0]) / 2 else -1
        column = (self._high[0] if side > 0 else self._low[0]) + side * size
        for i in np.argsort(-ends[:, 1]):
            mode, height = plan.modes[i], min(ends[i, 1], height - 1.4 * size)
            colour, alpha = colour_of(self._problem, mode), max(self._alpha(mode), 0.45)
            middle = np.array([column + side * size * (0.5 + 0.25 * len(mode)), height])
            yield Mark(
                "labels", "TEXT_VIEW_FACING", _raised(middle, 0.05), colour, size, alpha, mode
            )
            leader = _raised(np.array([ends[i], (column, height)]), 0.02)
            yield Mark("labels", "LINE_STRIP", leader, colour, 0.15 * self._unit, alpha)

    def _surroundings(self, plan: Plan) -> Iterator[Mark]:
        safety = self._problem.safety.seen_from(plan.origin)
        for shape in safety.obstacles:
            yield Mark(
                "obstacles", "TRIANGLE_LIST", _prism(outlines.outline(shape)), style.OBSTACLE
            )
        if safety.keep_in:
            yield Mark(
                "obstacles",
                "LINE_STRIP",
                _raised(outlines.outline(safety.keep_in), 0.01),
                style.OBSTACLE,
                self._unit,
            )
        if space := self._run_record.plans[-1][1].free_space:
            yield from self._free_space(space)
        start = outlines.outline(Shape(((0.0, 0.0),), safety.robot_radius))
        yield Mark("footprint", "LINE_STRIP", _raised(start, 0.005), style.TUBE, 0.25 * self._unit)

    def _free_space(self, space: FreeSpace) -> Iterator[Mark]:
        for ring in outlines.free_rings(space):
            yield Mark("free space", "LINE_STRIP", _raised(ring, 0.01), style.FREE, self._unit)
        if space.returns:
            returns = _raised(np.array(space.returns), 0.05)
            yield Mark("scan", "SPHERE_LIST", returns, style.OBSTACLE, _RETURN_SIZE)

    def _trail(self) -> Iterator[Mark]:
        rows = [
            (time, *(values[k] for k in self._axes))
            for time, values in self._run_record.measurements
        ]
        seen = np.reshape(rows, (-1, 3))
        seen = seen[np.isfinite(seen).all(1)]
        points = _raised(seen[:, 1:] * self._scale, 0.03)
        if len(points) < 2:
            return
        thinned = points[:: 1 + len(points) // _MOST_TRAIL_POINTS]
        yield Mark("trail", "LINE_STRIP", thinned, style.TRAIL, 0.3 * self._unit)
        for mode, rejection in self._rejected.items():
            at = points[[np.abs(seen[:, 0] - rejection.time).argmin()]]
            yield Mark("rejections", "SPHERE", at, colour_of(self._problem, mode), 2.8 * self._unit)
