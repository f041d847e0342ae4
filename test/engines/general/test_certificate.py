import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from afd_ros import InputError, save_plan
from afd_ros.engines.general.proof.certificate import Certifier, Scenario
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.reach.equations import ModeBatch
from afd_ros.problem.geometry import Pose, Shape, convex_polygon
from afd_ros.problem.plan import Belief
from afd_ros.problem.plan_file import plan_from_json, plan_to_json
from support.problems import CART, assert_promises_hold, cart, certify, edited

PLANAR = {
    "states": {"x": [-0.01, 0.01], "y": [-0.01, 0.01]},
    "dynamics": {"x": "gain * v", "y": 0},
    "modes": {"nominal": {}},
}


def planar(timing=None, **safety):
    return cart(**PLANAR, timing=timing, safety={"position": ["x", "y"], **safety})


@pytest.mark.parametrize(
    "obstacle",
    [
        {"center": [0.19, 0], "radius": 0.001},
        {"wall": [[0.19, -1], [0.19, 1]]},
        {"polygon": [[0.19, -1], [0.191, -1], [0.19, 1]]},
    ],
)
def test_a_thin_obstacle_between_samples_is_not_jumped(obstacle):
    assert certify(planar(obstacles=[obstacle]), [[1]]) is None
    assert certify(planar(obstacles=[obstacle]), [[-1]]).clearance == pytest.approx(0.18, abs=0.002)


def test_each_mode_gets_its_own_boxes_in_whatever_order_a_belief_lists_them():
    problem = cart()
    mode_batch = ModeBatch.of(problem)
    belief = Belief(mode_batch.start.modes[::-1], mode_batch.start.bounds[::-1])
    scenario = Scenario.of(problem, mode_batch, belief, Pose(), 0)
    certifier = Certifier(problem, mode_batch, False, "cpu")
    plan = certifier.certify(scenario, Controls(np.ones((1, 1))), "never")
    assert plan.modes == ("weak", "nominal")
    assert plan.boxes[:, :, 0, 0] == pytest.approx(np.array([[0.18, 0.32], [0.48, 0.52]]), abs=1e-3)


def test_a_limit_broken_only_between_samples_is_found():
    throw = {
        "states": {"x": 0, "rise": 1},
        "dynamics": {"x": "rise", "rise": "4 * v"},
        "modes": {"nominal": {}},
    }
    assert certify(cart(**throw, safety={"limits": {"x": [-1, 0.1249]}}), [[-1]]) is None
    assert certify(cart(**throw, safety={"limits": {"x": [-1, 0.14]}}), [[-1]]) is not None


def test_only_the_safe_beginning_is_kept_and_the_radius_counts():
    room = [[-1, -1], [1.2, -1], [1.2, 1], [-1, 1]]
    assert certify(planar(keep_in=room), [[1]] * 4).duration == 1.0
    assert certify(planar(keep_in=room, robot_radius=0.3), [[1]] * 4).duration == 0.5


def test_a_start_on_a_limit_is_allowed():
    assert certify(cart(states={"x": 0}, safety={"limits": {"x": [0, 1]}}), [[1]]) is not None
    assert certify(cart(states={"x": 0}, safety={"limits": {"x": [0, 1]}}), [[-1e-9]]) is None


def test_safety_is_for_every_mode():
    modes = {"nominal": {}, "reversed": {"parameters": {"gain": -1}}}
    assert certify(cart(modes=modes, safety={"limits": {"x": [-0.1, 9]}}), [[1]]) is None


def test_inputs_out_of_limits_or_not_finite_are_refused():
    assert certify(cart(), [[1.001]]) is None
    assert certify(cart(), [[np.nan]]) is None


def test_the_plan_ends_with_its_last_separation_which_is_strict():
    assert certify(cart(), [[1]] * 4).duration == 0.5
    touching = cart(states={"x": [-0.09, 0.09]})
    assert certify(touching, [[1]]).unseparated == (("nominal", "weak"),)


def test_delay_lateness_lag_and_braking_all_take_room():
    timing = {"delay": [0.05, 0.1], "lag": [0.02, 0.04], "lateness": 0.1, "stop": 0.2, "gap": 0.05}
    plan = certify(planar(timing, obstacles=[{"wall": [[2, -1], [2, 1]]}]), [[1]])
    # Started after 0.05 s, told to stop at 0.6 s, obeying at 0.7 s, and then braking for 0.2 s.
    farthest = 0.01 + (0.7 - 0.05) + 0.2
    assert 2 - farthest - 0.05 < plan.clearance <= 2 - farthest


def test_a_limit_on_any_state_allows_for_coasting():
    timing = {"lag": 0.3, "lateness": 0, "gap": 0}
    # The lag gives back all that it held up, so the cart coasts on to 0.5.
    assert certify(cart(timing=timing, safety={"limits": {"x": [-1, 0.5]}}), [[1]]) is None
    assert certify(cart(timing=timing, safety={"limits": {"x": [-1, 0.6]}}), [[1]]) is not None


def test_real_timing_is_inside_the_guarantee():
    timing = {"delay": [0.02, 0.12], "lag": [0.02, 0.06], "jitter": 0.02, "gap": 0.1}
    problem = cart(
        timing=timing, safety={"limits": {"x": [-4, 4]}}, horizon={"period": 0.5, "steps": 6}
    )
    plan = certify(problem, [[-0.2], *[[1]] * 5])
    assert not plan.unseparated
    assert_promises_hold(problem, plan, runs=20, judged=10, seeds=range(12))


_coordinate = st.integers(-30, 30).map(lambda tenths: tenths / 10)
_point = st.tuples(_coordinate, _coordinate)


@given(st.lists(_point, min_size=1, max_size=6, unique=True), _point, _point)
def test_distances_agree_with_shapely(points, a, b):
    hull = shapely.MultiPoint(points).convex_hull
    corners = [tuple(corner) for corner in shapely.get_coordinates(hull).tolist()]
    shape = convex_polygon(corners) if hull.area else Shape(tuple(corners))
    lower, upper = np.minimum(a, b), np.maximum(a, b) + 0.01
    box = shapely.box(*lower, *upper)
    if shape is not None:  # a sliver is refused
        assert shape.distance(lower, upper) == pytest.approx(hull.distance(box), abs=1e-9)
    if shape is not None and hull.area and hull.contains(box):
        assert shape.depth(lower, upper) == pytest.approx(hull.exterior.distance(box), abs=1e-9)


@pytest.mark.parametrize(
    "corners",
    [
        [(0, 0), (2, 0), (1, 0.2), (1, 2)],
        [(0, 0), (1, 1), (1, 0), (0, 1)],
        [(0, 0), (1, 0), (2, 0)],
    ],
)
def test_polygons_must_be_convex(corners):
    assert convex_polygon(corners) is None


@pytest.fixture
def stored(tmp_path):
    (problem := tmp_path / "cart.yaml").write_text(
        edited(CART, safety={"limits": {"x": [-0.2, 0.4]}})
    )
    save_plan(certify(cart(safety={"limits": {"x": [-0.2, 0.4]}}), [[0.5]]), tmp_path / "plan.json")
    return problem, tmp_path / "plan.json"


def test_verify_accepts_a_plan_however_it_is_laid_out(afd, stored):
    problem, plan = stored
    problem.write_text("# a comment changes nothing\n" + problem.read_text())
    plan.write_text(json.dumps(json.loads(plan.read_text()), indent=1, sort_keys=True), "utf-16")
    assert afd("verify", problem, plan)[0] == 0


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"inputs": [[0.6]]}, "was edited"),
        ({"inputs": [[2.0]]}, "out of limits"),
        ({"inputs": [[float("nan")]]}, "not finite"),
        ({"inputs": [0.5]}, "wrong size"),
        ({"times": [0.7]}, "sample times"),
        ({"modes": 3}, "not laid out"),
        ({"format": 2}, "format 2"),
        ({"problem": "0"}, "another problem"),
    ],
)
def test_verify_refuses_an_edited_plan(afd, stored, change, why):
    problem, plan = stored
    plan.write_text(json.dumps({**json.loads(plan.read_text()), **change}))
    status, _, said = afd("verify", problem, plan)
    assert status == 2
    assert why in said


@pytest.mark.parametrize(
    ("speed", "why"), [(1.0, "cannot be certified as safe"), (0.45, "does not bear out")]
)
def test_verify_does_not_rest_on_the_checksum(afd, stored, speed, why):
    path, plan_path = stored
    plan = plan_from_json(plan_path.read_text(), cart(safety={"limits": {"x": [-0.2, 0.4]}}))
    plan.inputs[0, 0] = speed
    plan_path.write_text(plan_to_json(plan))
    assert why in afd("verify", path, plan_path)[2]


def test_a_plan_is_for_one_problem(stored):
    with pytest.raises(InputError, match="another problem"):
        plan_from_json(stored[1].read_text(), cart(safety={"limits": {"x": [-0.2, 0.3]}}))
