"""The hull of two inputs' corners, against Qhull's."""

from dataclasses import replace

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import ConvexHull, Delaunay

from afd_ros import load_problem
from afd_ros.engines.checkup.envelope import Envelope
from afd_ros.problem.geometry import convex_polygon, polygon_around

ROVER = load_problem("rover_checkup")
# On a coarse grid, so that many corners repeat or lie in a line.
corners = st.lists(st.tuples(*[st.integers(-4, 4).map(lambda k: k / 10)] * 2), min_size=1)


@given(st.integers(0, 2**32), st.integers(3, 40))
def test_the_polygon_has_the_outermost_points_counter_clockwise(seed, count):
    points = np.random.default_rng(seed).normal(size=(count, 2))
    polygon = polygon_around(map(tuple, points.tolist()))
    assert {*polygon.vertices} == {*map(tuple, points[ConvexHull(points).vertices].tolist())}
    assert convex_polygon(list(polygon.vertices)) == polygon


@given(corners)
def test_it_covers_what_lies_between_its_corners_and_rest_but_for_rounding(corners):
    envelope, points = Envelope(replace(ROVER, envelope=tuple(corners))), [(0, 0), *corners]
    rounding = 1e-3 * (1 + np.abs(points).max(0))
    square = rounding * [[-1, -1], [-1, 1], [1, -1], [1, 1]]
    grown = (np.array(points)[:, None] + square).reshape(-1, 2)
    rng = np.random.default_rng(0)
    commands = np.vstack([rng.uniform(-0.5, 0.5, (50, 2)), rng.normal(grown, rounding / 2)])
    inside = Delaunay(grown).find_simplex(commands) >= 0
    assert list(map(envelope.covers, commands)) == inside.tolist()
    assert all(map(envelope.covers, np.array(points)))
