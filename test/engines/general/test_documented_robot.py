"""Robots that use what `timing` and `robot` allow them, with readings worked out by hand."""

import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import InputError, NoSafePlan, Planner, Pruner, load_problem
from afd_ros.diagnosis.detectability import Detectability
from afd_ros.diagnosis.passive_feed import PassiveFeed
from afd_ros.engines.plan_revisions import overlooked
from afd_ros.hardware.plan_player import Abort, Player
from afd_ros.hardware.poses import typical_pose
from afd_ros.planning.verify import Objection, verified
from afd_ros.problem.anchoring import sensors_not_plain, states_midway
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from afd_ros.recordings.replay import replay
from afd_ros.recordings.stream import Run, Seen, Sent
from afd_ros.simulation.plant import Plant
from support.problems import cart, certify, edited, judge
from support.random_files import random_file

GYRO = {"seen": {"value": "gain * v", "noise": 0.01}}
STARTER = load_problem("starter").text
ASKEW = edited(
    STARTER,
    parameters={"drive_gain": 1, "turn_gain": 1, "askew": 0},
    outputs={
        "x": {"value": "px", "noise": 0.02},
        "y": {"value": "py", "noise": 0.02},
        "yaw": {"value": "phi + askew", "noise": 0.02, "wrap": True},
    },
    modes={"nominal": {}, "askew": {"parameters": {"askew": [0.3, 0.5]}}},
)


def fits(*arguments, **options):
    return judge(*arguments, **options).verdict().consistent


@pytest.mark.parametrize(("position", "healthy"), [(1.0, True), (1.2, True), (1.25, False)])
def test_a_base_brakes_for_up_to_stop_and_no_longer(position, healthy):
    problem = cart(timing={"stop": 0.2})
    zeros = [(1 + k / 10, 0) for k in range(10)]
    assert ("nominal" in fits(problem, [(0, 1), *zeros], [(2, position)])) == healthy


def test_a_new_command_ends_the_braking():
    problem, commands = cart(timing={"stop": 0.5}), [(0, 1), (1, 0), (1.1, -1)]
    assert "nominal" in fits(problem, commands, [(2, 0.2)])
    assert "nominal" not in fits(problem, commands, [(2, 0.25)])


def test_each_input_has_a_lag_of_its_own():
    problem = parse_problem(edited(random_file(11), outliers=0, timing={"lag": [0.2, 0.22]}))
    pruner, (shortest, longest) = Pruner(problem), problem.timing.lag

    def gone(seconds, lag):
        return 0.5 * (seconds + lag * np.expm1(-seconds / lag)) if seconds > 0 else 0.0

    pruner.command(0.0, [0, 0])
    for time in np.arange(1, 200) / 50:
        if time == 2:
            pruner.command(time, [0.5, 0.5])
        pruner.measure(time, [(gone(time - 2, shortest) - gone(time - 2, longest)) / 0.3])
    assert "nominal" in pruner.verdict().consistent
    cut = replace(certify(problem, [[0.5, 0.5]]), cells=np.ones((2, 4), int))
    assert overlooked(problem, cut) == ""
    assert "a lag of its own" in overlooked(problem, replace(cut, revision=2))


@pytest.mark.parametrize(
    ("reading", "scale", "plain"),
    [
        ("scale * x", [0.9, 1.1], True),
        ("x / scale", [0.9, 1.1], True),
        ("scale * x", [-1, 1], False),
        ("x / scale", [-1, 1], False),
        ("(0.01 + scale**2) * x", [-1, 1], False),
    ],
)
def test_a_start_range_must_span_the_noise_between_the_ends_of_a_scale_too(reading, scale, plain):
    problem = cart(
        states={"x": [-0.02, 0.02]},
        parameters={"gain": 1, "scale": scale},
        outputs={"seen": {"value": reading, "noise": 0.01}},
        robot={
            "start": "measured",
            "sensors": {"odom": {"topic": "odom", "outputs": {"x": "seen"}}},
        },
    )
    assert sensors_not_plain(problem) == ([] if plain else ["odom"])


def test_outputs_see_the_input_through_its_lag():
    problem = cart(outputs=GYRO, timing={"lag": 0.3})
    plan = certify(problem, [[1]])
    readings = [(t, 1 - math.exp(-t / 0.3)) for t in np.arange(0, 0.51, 0.02)]
    assert fits(problem, [(0, 1), (0.5, 0)], readings, plan) == ("nominal",)
    # The first release's boxes had no lag there. Its plans still open, and lose only their promise.
    unlagged = plan.boxes.copy()
    unlagged[0] = [[[0.99]], [[1.01]]]
    old = replace(plan, revision=1, boxes=unlagged)
    assert fits(problem, [(0, 1), (0.5, 0)], readings, old) == ("nominal",)


@pytest.mark.parametrize(("reading", "healthy"), [(1, True), (-1, True), (1.1, False)])
def test_an_output_at_a_switch_may_see_either_input(reading, healthy):
    assert ("nominal" in fits(cart(outputs=GYRO), [(0, 1), (1, -1)], [(1, reading)])) == healthy


@pytest.mark.parametrize(("interval", "healthy"), [(0.45, True), (0.3, False)])
def test_a_quick_and_then_a_slow_command_can_trip_the_timeout(interval, healthy):
    problem = cart(states={"x": 0}, timing={"delay": [0, 0.15]}, robot={"command_hold": 0.5})
    commands = [(k * interval, 1) for k in range(round(4 / interval))]
    # Four of the gaps lose 0.1 s each.
    assert ("nominal" in fits(problem, commands, [(3.6, 3.2)])) == healthy


def test_the_bridge_aborts_before_the_timeout_can_trip():
    problem = cart(timing={"delay": [0, 0.15]}, robot={"command_hold": 0.25})
    player = Player(problem, certify(problem, [[1]]), 0.0)
    player.tick(0.0)
    with pytest.raises(Abort, match="late"):
        player.tick(0.11)


def test_a_staircase_slips_back_when_the_delay_grows():
    problem = cart(
        states={"x": 0},
        timing={"delay": [0, 0.2], "lateness": 0.04},
        robot={"twist": {"forward": {"acceleration": "v"}}},
    )
    readings = [(t, t if t < 0.7 else max(0.68, t - 0.2)) for t in np.arange(0, 1.5, 0.02)]
    assert fits(problem, [(0, 1)], readings) == ("nominal",)


def test_a_monitor_waits_out_the_jitter_before_it_commits_to_a_fault():
    problem = cart(
        parameters={"gain": 1, "bias": 0},
        outputs={"seen": {"value": "x + bias", "noise": 0.01}},
        modes={"nominal": {}, "shifted": {"parameters": {"bias": 0.5}}},
        timing={"jitter": 0.02},
    )
    readings = [(0.5, 0), (0.995, 0.5), (1.0, 0), (1.1, 0.5), (1.2, 0.5)]
    assert fits(problem, [(0, 0)], readings, monitor=True) == ("shifted",)
    assert fits(problem, [(0, 0)], [*readings, (1.25, 0), (1.3, 0)], monitor=True) == ()


def test_a_monitor_that_restarts_midway_does_not_go_back_to_the_files_start():
    pruner = Pruner(cart(), monitor=True)
    pruner.restart(states=states_midway(cart()))
    pruner.command(0, [1])
    for time in (0.1, 1, 2):
        pruner.measure(time, [7 + time])
    assert "nominal" in pruner.verdict().consistent
    pruner.measure(3, [9.5])
    assert pruner.verdict().consistent == ("weak",)


def test_a_monitor_says_which_faults_it_can_no_longer_notice():
    problem = cart(
        states={"x": 0, "charge": [0.99, 1.01]},
        parameters={"gain": 1, "drain": 0},
        disturbances={"leak": [-0.002, 0.002]},
        dynamics={"x": "gain * v * max(0.9, min(1, charge))", "charge": "leak - drain"},
        modes={
            "nominal": {},
            "weak": {"parameters": {"gain": 0.5}},
            "draining": {"parameters": {"drain": 0.5}},
        },
    )
    for hidden, undetectable in (([0.99, 1.01], ()), ([-20, 22], ("draining",))):
        pruner = Pruner(problem, monitor=True)
        pruner.restart(states=np.array([[0, 0], hidden], float).T)
        pruner.command(0, [0])
        pruner.measure(1, [0])
        assert Detectability(pruner).undetectable([1.0]) == undetectable


def test_the_median_anchor_is_within_the_noise_on_its_own_axes():
    yaw = math.pi / 4
    anchor = typical_pose([Pose(0.02, 0, yaw), Pose(0, 0.02, yaw), Pose(5, 5, yaw)])
    assert np.abs(anchor.to_local(0, 0)).max() <= 0.02


def test_an_anchor_is_never_made_up_across_a_hole():
    problem, events = load_problem("odom_mocap"), []
    for t in np.arange(0, 5, 0.02).round(6).tolist():
        pose = Pose(0.29 * min(max(t - 0.1, 0), 1.5), 0, 0)
        events += [Sent(t, [0.3 * (t < 1.5), 0])]
        events += [Seen(t, "mocap", pose)] * (not 0.5 < t < 3) + [Seen(t, "odometry", pose)] * (
            t > 2
        )
    assert "nominal" in replay(Run("holed", problem, iter(events))).verdict.consistent


def straight_ahead(askew, before=0.0):
    """A robot that is told to drive from time 0, as its marker is seen from `before` on."""
    events = [Sent(t / 10, [-0.3, 0]) for t in range(31)]
    for t in np.arange(before, 3.01, 0.02).tolist():
        events.append(Seen(t, "odometry", Pose(-0.3 * max(t - 0.05, 0), 0, askew)))
    return iter(sorted(events, key=lambda event: event.time))


@pytest.mark.parametrize(("askew", "mode"), [(0, "nominal"), (0.4, "askew")])
def test_a_measured_start_turns_a_yaw_offset_into_sideways_motion(askew, mode):
    problem = parse_problem(ASKEW)
    assert replay(Run("", problem, straight_ahead(askew))).verdict.consistent == (mode,)
    standing = certify(problem, [[0, 0]])
    assert standing.unseparated == (("nominal", "askew"),)


def test_a_sensor_that_can_misread_the_start_cannot_place_the_map():
    problem = parse_problem(ASKEW)
    with pytest.raises(NoSafePlan, match="sensor odometry places the robot on the map"):
        Planner(replace(problem, safety=replace(problem.safety, frame="map"))).plan()


@pytest.mark.parametrize(("before", "with_plan"), [(-0.5, True), (0.3, False)])
def test_a_plan_counts_only_if_the_robot_was_seen_before_it(before, with_plan):
    problem = parse_problem(ASKEW)
    run = Run("", problem, straight_ahead(0, before), sensors=problem.robot.sensors)
    result = replay(run, certify(problem, [[-0.3, 0]] * 2))
    assert "nominal" in result.verdict.consistent
    assert bool(result.run_record.plans) == with_plan


def test_watching_starts_although_one_sensor_always_lags_the_other():
    passive_feed = PassiveFeed(Pruner(load_problem("odom_mocap")))
    passive_feed.command(0.0, [0.1, 0.0])
    for now in np.arange(0.2, 0.5, 0.02).tolist():
        passive_feed.pose("mocap", now - 0.09, Pose())
        passive_feed.pose("odometry", now, Pose())
    assert passive_feed.start == pytest.approx(0.2)


def test_the_files_start_on_the_map_is_used_and_verified():
    problem = parse_problem(STARTER)
    on_map = replace(
        problem,
        safety=replace(problem.safety, frame="map"),
        robot=replace(problem.robot, start=Pose(-1.15, 0, 0)),
    )
    planner = Planner(on_map, method="uninformed")
    plan = planner.plan(shorten=False)
    assert plan.origin == (-1.15, 0, 0)
    assert verified(on_map, plan).clearance <= 0.13
    elsewhere = planner.plan(shorten=False, origin=(0, 0, 0))
    with pytest.raises(Objection, match=r"start at \[0, 0, 0\]"):
        verified(on_map, elsewhere)
    assert verified(on_map, elsewhere, Pose()).stop_certified


@pytest.mark.parametrize(
    ("field", "change", "why"),
    [
        ("tube", lambda tube: 0.9 * tube, "a tube"),
        ("start_boxes", lambda boxes: 0.9 * boxes, "start boxes"),
        ("clearance", lambda clearance: clearance + 0.01, "claims a clearance"),
        ("boxes", lambda boxes: boxes + np.reshape([-9, 9], (2, 1, 1)), "does not separate"),
        ("separations", lambda found: found[1:] + found[1:2], "every pair"),
    ],
)
def test_verify_checks_every_claim(field, change, why):
    problem = parse_problem(STARTER)
    plan = certify(problem, [[-0.3, 0.8]] * 6)
    assert len(plan.separations) > 1
    with pytest.raises(Objection, match=why):
        verified(problem, replace(plan, **{field: change(getattr(plan, field))}))


def test_verify_accepts_a_plan_that_refinement_could_have_shortened():
    problem = load_problem("shuttle")
    snapped = replace(problem.modes["nominal"], parameters={"grip": (0, 0), "creep": (0, 0)})
    problem = replace(problem, modes={**problem.modes, "snapped": snapped}, steps=8)
    rng, refined = np.random.default_rng(0), 0
    for _ in range(60):
        if plan := certify(problem, rng.choice([-0.6, 0.6], (8, 1)), "open"):
            assert verified(problem, plan).duration == plan.duration
            refined += any(s.boxes is not None for s in plan.separations)
    assert refined > 5


@pytest.mark.parametrize("measured", [None, np.array([np.nan])])
def test_a_feedback_step_without_its_measurement_has_no_command(measured):
    gains = np.array([[[0.0]], [[-2.0]]])
    problem = cart(modes={"nominal": {}})
    plan = certify(problem, [[0.1]] * 2, gains=gains, reference=np.zeros((2, 1)))
    assert plan.command(0, measured, problem.input_limits) == [0.1]
    with pytest.raises(InputError, match="needs the outputs measured"):
        plan.command(1, measured, problem.input_limits)


@pytest.mark.parametrize("seed", range(20))
def test_the_simulated_base_brakes_from_the_first_of_several_zeros(seed):
    plant = Plant(cart(states={"x": 0}, timing={"stop": 0.7}), "nominal", seed, extreme=0.9)
    for time, speed in ((0, 1.0), (1, 0.0), (1.6, 0.0)):
        plant.command(time, np.array([speed]), final=time > 1)
    plant.advance(5)
    assert 1 - 1e-9 <= plant.states[0, 0] <= 1.7 + 1e-9
