"""Scans, the pose that they give and the floor that they free, against the room's own geometry."""

import math
from types import SimpleNamespace as Record

import numpy as np
import pytest
import shapely

from afd_ros.calibration.lidar_fit import sightings
from afd_ros.hardware.lidar.mount import mounted
from afd_ros.hardware.lidar.scan import scan_of
from afd_ros.hardware.lidar.surroundings import ELBOW_ROOM, Surroundings
from afd_ros.hardware.lidar.tracking import Sight
from afd_ros.hardware.transforms import Link, Tree
from afd_ros.problem.geometry import Pose
from afd_ros.problem.wiring import USUAL_LIDAR
from afd_ros.simulation.rover_lidar import Room
from support.lidars import known, path, poses_at, scans_along

FIELDS = {"angle_min": 0, "angle_increment": 0.1, "range_min": 0.1, "range_max": 8}
STANDING = path([(0, 0, 1.5)])


def test_every_way_of_saying_no_return_is_none():
    scan = scan_of(FIELDS | {"ranges": [1, 0, math.inf, -1, math.nan, 0.05, 9, 8, 2]})
    assert np.flatnonzero(np.isfinite(scan.ranges)).tolist() == [0, 8]
    assert np.isnan(scan_of(FIELDS | {"range_min": 0, "ranges": [0] * 9}).ranges).all()


def test_what_is_too_near_to_measure_is_a_return_at_the_least_range():
    assert scan_of(FIELDS | {"ranges": [-math.inf, *[1] * 9]}).ranges[0] == 0.1


def test_a_driver_that_repeats_its_last_scan_is_blind_once_the_robot_moves():
    rows = path([(0, 0, 1), (0.2, 0, 2)])
    scans = scans_along(rows)
    seen = sightings(known(), [*scans[:5], *((stamp, scans[4][1]) for stamp, _ in scans[5:])], rows)
    assert {each.sight for time, each in seen if 0.2 < time < 1} == {Sight.MATCHED}
    assert {each.sight for time, each in seen if time > 1.2} == {Sight.BLIND}


@pytest.mark.parametrize(
    "wrong",
    [{"ranges": []}, {"ranges": "many"}, {"angle_increment": 0}, {"angle_increment": 1},
     {"angle_min": math.nan}],
)  # fmt: skip
def test_a_malformed_scan_is_none(wrong):
    assert scan_of(FIELDS | {"ranges": [1] * 20} | wrong) is None


@pytest.mark.parametrize(
    ("room", "settings"),
    [
        ("furnished", {}),
        ("furnished", {"mount": (-0.1, 0.03, math.pi), "beams": 200}),
        ("furnished", {"mount": (0.12, 0, 0), "field": 4.2}),
        ("aisle", {"upside_down": True}),
    ],
)
def test_the_pose_is_the_true_one_whatever_the_odometry_says(room, settings):
    true, counted = path(), path(gains=(1.25, 0.8))
    lidar = known(settings.get("mount", (0, 0, 0)), up="-z" if "upside_down" in settings else "z")
    seen = sightings(lidar, scans_along(true, room, **settings), counted)[1:]
    assert all(each.measured for _, each in seen)
    errors = np.array([each.pose for _, each in seen]) - poses_at(true, [t for t, _ in seen])
    assert np.hypot(*errors[:, :2].T).max() < 0.015
    assert abs(np.sin(errors[:, 2])).max() < 0.01


def test_a_bare_corridor_gives_no_pose():
    seen = sightings(known(), scans_along(path(), "corridor"), path())
    assert {each.sight for _, each in seen} == {Sight.UNSEEN}
    assert not any(each.measured for _, each in seen)


def test_scans_of_another_room_are_lost_and_leave_a_hole_longer_than_the_gap():
    rows = path([(0, 0, 4)])
    scans = scans_along(rows)[:12] + scans_along(rows, "aisle")[12:]
    seen = sightings(known(), scans, rows)
    assert [each.sight for _, each in seen[12:14]] == [Sight.LOST] * 2
    holes = np.diff([time for time, each in seen if each.measured])
    assert (holes > known().gap).sum() == 1


def tree_with(*pose):
    tree = Tree(0)
    tree.links = {
        "base_link": Link("base_footprint", poses=[(0.1, 0, 0.2, 0, 0, 0, 1)]),
        "laser": Link("base_link", poses=[pose]),
    }
    return tree


def test_a_mount_is_read_in_three_dimensions():
    half = math.sqrt(0.5)
    turned = mounted(
        USUAL_LIDAR, tree_with(0, 0.05, 0, 0, 0, half, half), "base_footprint", "/laser"
    )
    assert (turned.mount, turned.up) == (pytest.approx((0.1, 0.05, math.pi / 2), abs=1e-4), "z")
    hanging = mounted(USUAL_LIDAR, tree_with(0, 0, 0, 1, 0, 0, 0), "base_link", "laser")
    assert (hanging.mount, hanging.up) == (Pose(), "-z")
    assert "tilted" in mounted(USUAL_LIDAR, tree_with(0, 0, 0, 0, half, 0, half), "", "laser")
    assert "--scan-mount" in mounted(USUAL_LIDAR, Tree(0), "base_link", "laser")


def looked(room="furnished", vouched=False, rows=STANDING, surroundings=None, **settings):
    surroundings = surroundings or Surroundings(0.15, 0.1)
    for time, sighting in sightings(known(), scans_along(rows, room, **settings), rows):
        surroundings.add(time, sighting)
    assert surroundings.ready
    return surroundings.look(Pose(), vouched)


@pytest.mark.parametrize("name", ["furnished", "aisle", "corridor"])
def test_the_free_space_has_nothing_of_the_room_and_most_of_its_floor(name):
    room, space = Room(name), looked(name, dropped=0.1)
    # One that fits between two beams may be missed, and is left to the guard.
    room.posts = [(p, radius) for p, radius in room.posts if 2 * radius > abs(p) * math.tau / 400]
    posts = [shapely.Point(place.real, place.imag) for place, _ in room.posts]
    assert len(posts) >= 3 * (name == "furnished")
    assert not any(space.region.intersects(post) for post in posts)
    x, y = np.random.default_rng(0).uniform(-3, 3, (2, 3000))
    inside = shapely.contains_xy(space.region, x, y)
    assert min(room.clearance(*point, 0) for point in zip(x[inside], y[inside], strict=True)) > 0
    assert space.region.contains(shapely.box(-1.5, -0.6, 1.5, 0.35))
    assert not space.unseen


def test_where_no_beam_returns_only_the_elbow_room_is_free():
    space = looked(field=math.radians(250))
    behind = shapely.LineString([(0, 0), (-3, 0)]).intersection(space.region).length
    assert ELBOW_ROOM < behind <= 0.15 + space.margin + ELBOW_ROOM
    assert "no return from 125° left to 125° right" in space.obstruction()
    assert looked(vouched=True, field=math.radians(250)).region.contains(shapely.Point(-2, 0))


def test_at_a_wall_only_the_usual_part_of_the_margin_shrinks():
    at_a_wall = STANDING + np.array([0, -2.3, 0, 0])
    margins = [
        looked(rows=at_a_wall, surroundings=Surroundings(0.15, m)).margin for m in (0.1, 0.3)
    ]
    assert margins == pytest.approx([0.05, 0.25])


def test_a_later_view_adds_what_it_sees_and_assumes_nothing():
    surroundings, lidar = Surroundings(0.15, 0.1), {"field": math.radians(250)}
    looked(surroundings=surroundings, **lidar)
    space = looked(rows=path([(0.2, 0, 4), (0, 0, 2)]), surroundings=surroundings, **lidar)
    assert space.region.contains(shapely.box(0, -0.5, 1, 0.5))
    assert not space.region.intersects(shapely.Point(-0.4, 0))


def test_a_message_is_read_as_its_fields_are():
    fields = FIELDS | {"ranges": np.float32([1] * 20), "time_increment": 0.005, "scan_time": 0.0}
    assert scan_of(Record(**fields)).seconds == pytest.approx(0.1)
