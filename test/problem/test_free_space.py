"""The free space: its depths against shapely's exact ones, and its place in a plan."""

import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
import yaml

from afd_ros import InputError, Planner
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.planning.verify import Objection, verified
from afd_ros.problem.free_space import FreeSpace, space_from_json, space_to_json
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan_file import plan_from_json, plan_to_json
from support.checkup_base import BASE, base

FILE = yaml.safe_load(BASE)


def with_lidar(lidar=None, **sections):
    odometry = {"topic": "odom", "outputs": {"x": "x", "y": "y", "yaw": "yaw"}}
    scan = {"topic": "scan", "type": "scan", "gap": 0.3} | (lidar or {})
    robot = {"start": "measured", "twist": {"forward": "v", "turn": "w"}}
    safety = {"position": ["px", "py"], "robot_radius": 0.15}
    return base(
        safety=safety, robot=robot | {"sensors": {"odometry": odometry, "scan": scan}}, **sections
    )


@pytest.mark.parametrize("seed", range(4))
def test_no_depth_is_above_the_true_one_and_few_boxes_are_refused_needlessly(seed):
    rng = np.random.default_rng(seed)
    ranges = np.where(rng.random(400) < 0.02, rng.uniform(0.5, 2, 400), 3.0)  # thin shadows
    star = ranges * np.exp(1j * np.linspace(0, 2 * np.pi, 400, endpoint=False))
    speck = np.array([0.3, 0.301, 0.3 + 0.001j]) - 0.6j
    space = FreeSpace(tuple(tuple((p.real, p.imag) for p in ring) for ring in (star, speck)))
    lower = rng.uniform(-3.5, 3.5, (4000, 2))
    upper = lower + rng.uniform(0, 0.5, (4000, 2)) ** 2
    boxes, floor = (
        shapely.box(*lower.T, *upper.T),
        shapely.Polygon(*(space.rings[0], [space.rings[1]])),
    )
    true = shapely.distance(floor.boundary, boxes) * shapely.contains(floor, boxes)
    depths = space.depth(lower, upper, 0.2)
    assert (depths <= true).all()
    assert (depths[true > 0.21] > 0.2).all() and not depths[true <= 0.2].any()
    assert (true > 0.21).sum() > 300


def test_a_box_that_is_not_known_is_not_inside():
    assert not FreeSpace.square(3).depth(np.array([[np.nan, 0]]), np.zeros((1, 2)), 0.1).any()


@pytest.mark.parametrize("text", ["{", "[]", '{"rings": [[[0, 0]]]}'])
def test_a_malformed_free_space_frees_nothing(text):
    assert not space_from_json(text).depth(np.zeros((1, 2)), np.zeros((1, 2)), 0.1).any()


def test_a_plan_keeps_to_its_free_space_and_is_verified_against_it():
    problem, space = with_lidar(), FreeSpace.square(1.6)
    plan = Planner(problem.within(space)).plan()
    assert 0.3 < abs(plan.tube).max() <= 0.8 - 0.15 - space.margin
    stored = plan_from_json(plan_to_json(plan), problem)
    assert stored.free_space == space == space_from_json(space_to_json(space))
    assert verified(problem, stored).clearance == pytest.approx(plan.clearance)
    for other in (FreeSpace.square(1.0), None):
        with pytest.raises(Objection):
            verified(problem, replace(stored, free_space=other))
    edited = json.loads(plan_to_json(plan))
    edited["free_space"]["rings"][0][0][0] = -9
    with pytest.raises(InputError, match="edited"):
        plan_from_json(json.dumps(edited), problem)


def test_a_lidar_that_may_read_long_costs_room():
    def is_safe(sizes):
        problem = with_lidar(
            {"scale": "ranges"},
            parameters=FILE["parameters"] | {"ranges": 1},
            unseen={"long_ranges": {"parameters": {"ranges": sizes}}},
        )
        certifier = CheckupCertifier(problem.within(FreeSpace.square(2.2)))
        return certifier.is_safe(np.tile([0.3, 0], (4, 1)), Pose())

    assert is_safe([0.8, 1])
    assert not is_safe([1, 1.3])


@pytest.mark.parametrize(
    ("lidar", "words"),
    [
        ({"scale": "rangse"}, "parameter"),
        ({"up": "-z"}, "goes with `mount`"),
        ({"stamp_offset": 5}, "-1 to 1 s"),
        ({"outputs": {"x": "x"}}, "whole pose"),
    ],
)
def test_a_lidars_mistakes_are_named(lidar, words):
    with pytest.raises(InputError, match=words):
        with_lidar(lidar)


@pytest.mark.parametrize("speck", [((1, 0),) * 3, ((1, 0), (1.001, 0), (1, 0)), ((1, 0),) * 4])
def test_a_ring_that_rounding_has_collapsed_is_still_in_the_way(speck):
    space = FreeSpace((*FreeSpace.square(6).rings, speck))
    places = np.array([[0.0, 0.0], [0.69, 0.0], [0.75, 0.0], [1.0, 0.0]])
    assert (space.depth(places, places, 0.3) > 0).tolist() == [True, True, False, False]
