"""What a check-up's file allows a robot: wander, mild sizes, split sensors and other commands.

The robots are closed forms or plain loops, so they share nothing with the proofs.
"""

import cmath
import math
from dataclasses import replace

import numpy as np
import pytest

from afd_ros import Diagnosis, NoSafePlan, Planner, Pruner
from afd_ros.diagnosis.passive_feed import PassiveFeed
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.resolution import resolution
from afd_ros.hardware.gyro import Gyro
from afd_ros.problem.geometry import Pose
from afd_ros.problem.loader import parse_problem
from support.checkup_base import BASE, base
from support.problems import edited

TRACK = """\
format: 1
states: {s: [-0.002, 0.002]}
inputs: {v: [-0.3, 0.3]}
parameters: {gain: [0.99, 1.01], drive: 1, tyre: 1}
dynamics: {s: gain * drive * tyre * v}
outputs: {x: {value: s, noise: 0.002}}
modes:
  nominal: {}
  weak_drive: {parameters: {drive: [0.6, 0.8]}, and_milder: true}
horizon: {period: 0.5, steps: 20}
timing: {delay: [0, 0.001], gap: 0.05, lateness: 0.001}
"""
FLOOR = edited(
    TRACK,
    states={"px": [-0.002, 0.002], "py": [-0.002, 0.002], "phi": [-0.005, 0.005]},
    inputs={"v": [-0.5, 0.5], "w": [-1, 1]},
    dynamics={"px": "gain * drive * v * cos(phi)", "py": "gain * drive * v * sin(phi)", "phi": "w"},
    outputs={
        "x": {"value": "px", "noise": 0.002},
        "y": {"value": "py", "noise": 0.002},
        "yaw": {"value": "phi", "noise": 0.005, "wrap": True},
    },
    horizon={"period": 0.5, "steps": 30},
)
PLACE = {"topic": "place", "type": "pose", "outputs": {"x": "x", "y": "y"}}
GYRO = {"topic": "imu", "type": "imu", "outputs": {"yaw": "yaw"}}
ODOMETRY = {"topic": "odom", "outputs": {"x": "x", "y": "y", "yaw": "yaw"}}


def track(**sections):
    return parse_problem(edited(TRACK, **sections), "track.yaml")


def floor(wander=0.0, sway=0.0, sensors=None, **sections):
    outputs = {
        "x": {"value": "px", "noise": 0.002, "wander": wander},
        "y": {"value": "py", "noise": 0.002, "wander": wander},
        "yaw": {"value": "phi", "noise": 0.005, "wander": sway, "wrap": True},
    }
    robot = sensors and {"start": "measured", "twist": {"forward": "v", "turn": "w"}}
    robot = robot and {**robot, "sensors": sensors}
    return parse_problem(edited(FLOOR, outputs=outputs, robot=robot, **sections), "floor.yaml")


def watched(problem, command, reading, seconds=8.0, every=0.04):
    """Returns the verdict on one command, held throughout, with `reading(time)` measured."""
    pruner = Pruner(problem)
    pruner.command(0.0, command)
    for time in np.arange(0, seconds, every).tolist():
        pruner.measure(time, reading(time))
    return pruner.verdict()


def test_a_listed_size_that_looks_like_another_familys_mild_one_is_an_open_pair():
    families = {
        "nominal": {},
        "weak_drive": {"parameters": {"drive": [0.6, 0.8]}, "and_milder": True},
        "flat_tyre": {"parameters": {"tyre": [0.1, 0.4]}, "and_milder": True},
    }
    assert Planner(track(modes=families)).plan().unseparated == (("weak_drive", "flat_tyre"),)
    families["flat_tyre"]["and_milder"] = False
    assert Planner(track(modes=families)).plan().unseparated == ()


def test_the_mildest_sizes_are_those_that_no_size_of_another_family_looks_like():
    families = {
        "nominal": {},
        "weak_drive": {"parameters": {"drive": [0, 0.1]}, "and_milder": True},
        "flat_tyre": {"parameters": {"tyre": [0.5, 0.6]}, "and_milder": True},
    }
    certifier, inputs = CheckupCertifier(track(modes=families)), np.full((20, 1), 0.3)
    assert 0.4 <= resolution(certifier, inputs).listed["weak_drive"][1] < 0.5
    assert resolution(certifier, inputs).noticed["weak_drive"][1] > 0.95


def test_the_plans_means_rule_out_mild_sizes_by_themselves(monkeypatch):
    """The judge's own rows are usually sharper, but the promise must not rest on them."""
    monkeypatch.setattr(
        "afd_ros.engines.checkup.judge.judge.narrowed", lambda _, left, *__, **___: (left, {})
    )
    problem = base()
    plan = Planner(problem).plan()
    pruner, place, heading, speeds = Pruner(problem, plan), 0j, 0.0, np.zeros(2)
    commands = np.repeat([*plan.inputs, (0, 0)], 500, 0)
    for tick, command in enumerate(commands):
        if tick % 500 == 0:
            pruner.command(tick / 1000, command)
        if tick % 50 == 0:
            pruner.measure(tick / 1000, [place.real, place.imag, math.remainder(heading, math.tau)])
        rates = (commands[tick - 100] * (tick >= 100) - speeds) / (0.2, 0.1)
        speeds += np.clip(rates, (-0.4, -99), (0.4, 99)) / 1000
        place += 0.7 * speeds[0] * cmath.exp(1j * heading) / 1000
        heading += speeds[1] / 1000
    assert pruner.verdict().consistent == ("weak_drive",)


def test_the_clearance_leaves_room_for_the_wander():
    def clearance(wander):
        outputs = {"x": {"value": "s", "noise": 0.002, "wander": wander}}
        problem = track(outputs=outputs, safety={"limits": {"s": [-1, 1]}})
        return CheckupCertifier(problem).certify(np.full((4, 1), 0.3), Pose()).clearance

    assert clearance(0) == pytest.approx(1 - 0.002 - 0.606, abs=0.01)
    assert clearance(0) - clearance(0.15) == pytest.approx(0.15)


def test_a_measured_start_is_where_the_robot_had_wandered_to():
    """Its equations may then head 0.2 rad to one side, and have it 0.05 m from where it is."""
    lane = {"position": ["px", "py"], "limits": {"py": [-2, 2]}}
    problem = floor(0.05, 0.2, {"odometry": ODOMETRY}, safety=lane)
    plan = CheckupCertifier(problem).certify(np.tile([0.5, 0], (8, 1)), Pose())
    sideways = 2 * 1.01 * math.sin(0.2) + 2 * 0.05
    assert sideways <= 2 - plan.clearance <= sideways + 0.08


def test_a_position_that_no_sensor_reads_wanders_as_the_odometry_does():
    own = {"px": "qx", "py": "qy", "phi": "psi"}
    twin = {"qx": "v * cos(psi)", "qy": "v * sin(psi)", "psi": "w"}

    def clearance(wander):
        dynamics = {"px": "v * cos(phi)", "py": "v * sin(phi)", "phi": "w", **twin}
        safety = {"position": ["qx", "qy"], "obstacles": [{"wall": [[2, -9], [2, 9]]}]}
        states = dict.fromkeys([*own, *own.values()], 0)
        problem = floor(wander, states=states, dynamics=dynamics, safety=safety)
        return CheckupCertifier(problem).certify(np.tile([0.5, 0], (4, 1)), Pose()).clearance

    assert clearance(0) - clearance(0.1) == pytest.approx(math.hypot(0.1, 0.1))


@pytest.mark.parametrize("hertz", [0.125, 2, 25])
def test_a_body_that_sways_in_yaw_is_healthy(hertz):
    def reading(time):
        return [0.5 * time, 0, 0.1 * math.cos(math.tau * hertz * time)]

    assert watched(floor(sway=0.1), [0.5, 0], reading).consistent == ("nominal",)


def test_a_wander_that_keeps_step_with_a_turn_is_healthy():
    def reading(time):
        return [0.05 * math.cos(time), 0.05 * math.sin(time), math.remainder(time, math.tau)]

    assert "nominal" in watched(floor(wander=0.05), [0, 1], reading, 20).consistent


def test_a_swaying_robot_on_an_arc_is_healthy():
    def reading(time):
        return [
            0.5 * math.sin(time),
            0.5 - 0.5 * math.cos(time),
            math.remainder(time + 0.1, math.tau),
        ]

    assert "nominal" in watched(floor(sway=0.1), [0.5, 1], reading).consistent


def test_a_sway_in_yaw_does_not_blur_how_far_the_robot_went():
    """Along a heading that is only known to 0.3 rad, 4% of any distance would be in doubt."""
    problem = floor(sway=0.3)

    def reading(time):
        return [0.98 * 0.5 * time, 0, 0.3 * math.sin(5 * time)]

    low, high = watched(problem, [0.5, 0], reading).sizes["weak_drive"]["drive"]
    assert 0.965 < low <= 0.98 <= high < 0.995
    assert (
        resolution(CheckupCertifier(problem), np.tile([0.5, 0], (16, 1))).listed["weak_drive"][1]
        >= 0.97
    )


@pytest.mark.parametrize("drive", [1.0, 0.7])
@pytest.mark.parametrize(("gap", "every"), [(None, 4), (0.5, 45)])
def test_a_pose_that_is_split_over_two_sensors_is_judged(drive, gap, every):
    sensors = {"beacon": {**PLACE, "gap": gap} if gap else PLACE, "imu": GYRO}
    problem = floor(sensors=sensors, timing={"delay": [0, 0.02], "gap": 0.05})
    assert Planner(problem).plan().unseparated == ()
    test, place, heading, inputs, tick = Diagnosis(problem), 0j, 0.0, np.zeros(2), 0
    while inputs is not None:
        readings = {"imu": inputs[1]} if tick % 2 else {}
        readings |= {} if tick % every else {"beacon": (place.real, place.imag, heading)}
        if (inputs := test.step(tick / 100, readings)) is not None:
            place += drive * inputs[0] * cmath.exp(1j * (heading + inputs[1] / 200)) / 100
            heading, tick = heading + inputs[1] / 100, tick + 1
    assert test.verdict().consistent == (("nominal",) if drive == 1 else ("weak_drive",))


def test_a_yaw_that_is_older_than_its_position_rejects_no_healthy_robot():
    def reading(time):
        x, y = 0.5 * math.sin(time), 0.5 - 0.5 * math.cos(time)
        yaw = math.remainder(time, math.tau)
        return {"yaw": yaw} if round(time / 0.04) % 5 == 1 else {"x": x, "y": y}

    assert watched(floor(), [0.5, 1], reading).consistent == ("nominal",)


def test_a_gyro_that_missed_a_turn_gives_a_split_pose_no_direction():
    def reading(time):
        yaw = math.nan if 1 < time < 2 else math.remainder(time - (time > 1), math.tau)
        return [0.5 * math.sin(time), 0.5 - 0.5 * math.cos(time), yaw]

    problem = floor(sensors={"beacon": PLACE, "imu": GYRO})
    assert "nominal" in watched(problem, [0.5, 1], reading).consistent


@pytest.mark.parametrize("beyond", [1.0, 0.21, 0.2009])
@pytest.mark.parametrize("taken_for", [0.2, 0.0, -0.3])
def test_nothing_that_follows_from_a_command_beyond_the_envelope_counts(beyond, taken_for):
    """The base is slow to change speed, so the effect outlasts the command by seconds."""
    problem = track(
        states={"s": 0, "speed": 0},
        parameters={"drive": 1},
        envelope=[[-0.2], [0.2]],
        dynamics={"s": "drive * speed", "speed": "max(-0.1, min(0.1, (v - speed) / 0.1))"},
        outputs={"x": {"value": "s", "noise": 0.001}},
    )
    taken_for = 0.2 if beyond < 0.201 else taken_for  # that much is only a corner's rounding
    pruner, time, s, speed = Pruner(problem), 0.0, 0.0, 0.0
    for told, obeyed, seconds in (0, 0, 5), (beyond, taken_for, 8), (0.2, 0.2, 14):
        pruner.command(time, [told])
        for tick in range(1000 * seconds):
            if tick % 40 == 0:
                pruner.measure(time, [s])
            speed += min(max((obeyed - speed) / 0.1, -0.1), 0.1) / 1000
            s, time = s + speed / 1000, time + 0.001
    assert pruner.verdict().consistent == ("nominal",)


SPLIT = {"beacon": PLACE, "imu": GYRO}


def test_a_split_pose_allows_for_a_sway_between_its_two_anchors():
    problem = floor(sway=0.1, sensors=SPLIT, timing={"delay": [0, 0.02], "gap": 0.25})
    test, place, heading, command, tick = Diagnosis(problem), 0j, 0.0, np.zeros(2), 0
    while command is not None:
        phase = math.tau * min(tick / 60, 1)
        sway, swaying = 0.095 * math.cos(phase), -0.095 * math.tau / 0.3 * math.sin(phase)
        readings = {"imu": command[1] + swaying} if tick >= 30 else {}
        if tick % 40 == 0:
            readings["beacon"] = place.real, place.imag, math.remainder(heading + sway, math.tau)
        if (command := test.step(tick / 200, readings)) is not None:
            place += command[0] * cmath.exp(1j * (heading + command[1] / 400)) / 200
            heading, tick = heading + command[1] / 200, tick + 1
    assert test.verdict().consistent == ("nominal",)


def fed(feed, segments, sense, lag=0.001):
    """Drives each (command, seconds), after half a second at rest. `sense(millisecond, pose, rate
    of turn)` hands the feed what the sensors read."""
    place, heading, spin, tick = 0j, 0.0, 0.0, -500
    for command, seconds in [((0.0, 0.0), 0.5), *segments]:
        if tick >= 0:
            feed.command(tick / 1000, list(command))
        for _ in range(round(1000 * seconds)):
            sense(tick, Pose(place.real, place.imag, heading), spin)
            feed.release(tick / 1000 - 0.3)
            place += command[0] * cmath.exp(1j * heading) / 1000
            heading, spin = heading + spin / 1000, spin + (command[1] - spin) / (1000 * lag)
            tick += 1
    feed.release(math.inf)
    return feed.pruner.verdict().consistent


def test_two_sensors_are_not_anchored_while_the_robot_still_coasts():
    ahead = "gain * drive * v * {}(phi)".format
    problem = floor(
        sensors=SPLIT,
        timing={"delay": [0, 0.02], "gap": 0.25},
        states={"px": [-0.002, 0.002], "py": [-0.002, 0.002], "phi": [-0.005, 0.005], "spin": 0},
        dynamics={
            "px": ahead("cos"),
            "py": ahead("sin"),
            "phi": "spin",
            "spin": "(w - spin) / 0.3",
        },
    )
    feed, gyro = PassiveFeed(Pruner(problem)), Gyro()

    def sense(tick, pose, spin):
        if tick % 200 == 100:
            feed.pose("beacon", tick / 1000, pose)
        if tick % 10 == 5 and tick > 2250:
            feed.pose("imu", tick / 1000, gyro.heading(tick / 1000, spin))

    segments = ((0.0, 1.0), 2), ((0.0, 0.0), 4), ((0.5, 0.0), 6)
    assert fed(feed, segments, sense, lag=0.3) == ("nominal",)
    assert 5 < feed.start < 6


@pytest.mark.parametrize("silent", [(-20, 1500), (-400, 45), (200, 1500)])
@pytest.mark.parametrize("wander", [0.0, 0.003])
def test_a_gyro_that_is_silent_as_a_plan_starts_rejects_no_healthy_robot(silent, wander):
    problem = floor(wander, wander, SPLIT, timing={"delay": [0, 0.02], "gap": 0.05})
    inputs = np.array([[0, 1.0]] * 2 + [[0.5, 0]] * 10)
    feed = PassiveFeed(Pruner(problem, CheckupCertifier(problem).certify(inputs, Pose())))
    gyro = Gyro()

    def sense(tick, pose, spin):
        if tick % 40 == 0:
            feed.pose("beacon", tick / 1000, pose)
        if tick % 2 and not silent[0] < tick < silent[1]:
            feed.pose("imu", tick / 1000, gyro.heading(tick / 1000, spin))

    segments = [(row, 0.5) for row in [*inputs.tolist(), [0.0, 0.0]]]
    assert "nominal" in fed(feed, segments, sense)


@pytest.mark.parametrize("askew", [-0.05, 0.05])
def test_an_x_and_a_y_in_frames_of_their_own_give_no_straight_line(askew):
    problem = floor(
        sensors={
            "a": {"topic": "a", "type": "pose", "outputs": {"x": "x", "yaw": "yaw"}},
            "b": {"topic": "b", "type": "pose", "outputs": {"y": "y"}},
        },
        states={"px": [-0.002, 0.002], "py": [-0.002, 0.002], "phi": [-0.06, 0.06]},
    )
    feed = PassiveFeed(Pruner(problem))

    def sense(tick, pose, _):
        if tick % 40 == 0:
            feed.pose("a", tick / 1000, pose)
            feed.pose("b", tick / 1000, pose._replace(yaw=pose.yaw + askew))

    segments = ((0.0, 0.0), 0.5), ((0.0, 1.0), 0.785), ((0.5, 0.0), 12)
    assert "nominal" in fed(feed, segments, sense)


def test_a_plan_is_safe_under_a_fault_that_no_verdict_names():
    inputs, limits = np.array([[0.3]] * 4), {"limits": {"s": [-1, 1]}}
    assert CheckupCertifier(track(safety=limits)).certify(inputs, Pose()).clearance > 0.35
    big_tyre = {"big_tyre": {"parameters": {"tyre": [1.2, 2]}}}  # 0.6 m become up to 1.2 m
    assert CheckupCertifier(track(safety=limits, unseen=big_tyre)).certify(inputs, Pose()) is None


def test_a_margin_is_kept_and_the_clearance_is_still_the_true_distance():
    room = {"position": ["px", "py"], "keep_in": [[-1, -1], [1, -1], [1, 1], [-1, 1]]}
    filled, kept = (floor(safety={**room, "margin": margin}) for margin in (0, 0.5))
    assert filled.fingerprint == floor(safety=room).fingerprint != kept.fingerprint
    tight, plan = Planner(filled).plan(), Planner(kept).plan()
    assert tight.clearance < 0.5 < plan.clearance < 0.7
    assert CheckupCertifier(kept).certify(tight.inputs, Pose()) is None
    assert CheckupCertifier(filled).certify(plan.inputs, Pose()).clearance >= plan.clearance - 0.05


def test_a_test_that_can_show_nothing_is_planned_but_not_driven(afd, tmp_path):
    cornered = [[-0.16, -0.16], [3.7, -0.16], [3.7, 0.16], [-0.16, 0.16]]
    safety = {"position": ["px", "py"], "robot_radius": 0.15, "keep_in": cornered}
    (path := tmp_path / "cornered.yaml").write_text(edited(BASE, safety=safety))
    status, said, _ = afd("plan", path)
    assert (status, "It will not be driven" in said) == (3, True)
    status, _, why = afd("simulate", path, "--mode", "nominal")
    assert (status, "would show nothing" in why) == (4, True)
    needed = float(why.partition("about ")[2].split()[0]) + 0.05
    square = [[x * needed, y * needed] for x, y in ((-1, -1), (1, -1), (1, 1), (-1, 1))]
    planner = Planner(base(safety={**safety, "keep_in": square}))
    assert planner.futility(planner.plan()) == ""
    with pytest.raises(NoSafePlan, match="room on every side"):
        Planner(replace(planner.problem, safety=replace(planner.problem.safety, margin=9))).plan()


def test_a_wander_that_grows_with_speed_excuses_a_fast_move_and_not_a_slow_one():
    def swinging(speed, **keys):
        problem = track(outputs={"x": {"value": "s", "noise": 0.002, "wander": 0.05, **keys}})
        return watched(problem, [speed], lambda t: [speed * t + 0.049 * math.sin(3 * t)])

    assert "nominal" in swinging(0.3, wander_speed=0.25).consistent
    assert "nominal" in swinging(0.05).consistent
    assert "nominal" not in swinging(0.05, wander_speed=0.25).consistent
