"""The three machines on the virtual network. `audit.py` watches every test here."""

import functools
import json
import math
import re
from collections import Counter
from pathlib import Path

import pytest

from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan_file import plan_to_json
from afd_ros.protocol.messages import Applied, Forecast, Offer, Report, Status
from support import schedules
from support.schedules import FIRST_GOAL, SCHEDULES, play, settle
from support.virtual_network import Network
from support.virtual_robot import plan_for

MIDWAY = FIRST_GOAL + 0.8  # seconds


def asked(**shape):
    net = Network(0, **{"steps": 8, **shape})
    net.at(FIRST_GOAL, net.ask)
    return net


def outcome(net, since=FIRST_GOAL):
    """The latest goal's story, and its status or the reason for its abort."""
    settle(net, since)
    story = list(net.audit.tests.values())[-1]
    return story, story.end and (story.end.report.reason or story.end.report.status)


def test_thousands_of_troubled_schedules():
    outcomes = Counter()
    for seed in range(SCHEDULES):
        try:
            ends = [story.end for story in play(seed).audit.tests.values() if story.end]
        except AssertionError as error:
            error.add_note(f"Repeat it with schedules.play({seed}).")
            raise
        outcomes.update(end.report.reason or end.report.status for end in ends)
    stopping = (Path(__file__).parents[2] / "docs/nodes.md").read_text().split("| Reason |")[1]
    rows = re.findall(r"^\| (.*?) \|", stopping.split("\n\n")[0], re.MULTILINE)
    documented = set(re.findall(r"`(\w+)`", " ".join(rows)))
    # These need a push, a real judge or a Go2.
    reached = documented - {"wrong_start", "off_plan", "not_responding"}
    assert outcomes.keys() == reached | {"isolated", "unexplained", "dry_run"}
    assert outcomes["isolated"] > SCHEDULES / 4


def test_without_trouble_every_goal_that_is_taken_succeeds():
    for seed in range(100):
        first = next(iter(play(seed, troubled=False).audit.tests.values()))
        assert first.end.report.status in ("isolated", "unexplained", "dry_run"), seed


@pytest.mark.parametrize(
    ("trouble", "cause"),
    [
        (schedules.emergency_stop, "emergency_stop"),
        (schedules.silent_sensor, "stale_measurements"),
        (schedules.deaf_base, "driver"),
        (schedules.slow_sending, "late"),
        (schedules.worker_dies, "planner_lost"),
        (schedules.shutdown, "shutdown"),
        (functools.partial(schedules.stall, role="bridge"), "late"),
        (functools.partial(schedules.stall, role="pruner"), "pruner_lost"),
        (functools.partial(schedules.restart, role="pruner"), "pruner_lost"),
        (functools.partial(schedules.restart, role="bridge"), "bridge_lost"),
    ],
)
def test_an_abort_names_its_cause(trouble, cause):
    net = asked()
    trouble(net, MIDWAY, MIDWAY + 0.75)
    story, reason = outcome(net, MIDWAY + 0.75)
    assert reason == cause
    assert any(speed for _, speed in story.commands)


@pytest.mark.parametrize(
    ("view", "cause", "seconds"),
    [
        ("visitor", "obstacle", 0.2),
        ("blinded", "lidar_blinded", 0.3),
        ("lost", "lidar_lost", 0.3),
        ("silent", "lidar_silent", 0.7),
    ],
)
@pytest.mark.parametrize("phase", [0.0, 0.04, 0.08, 0.12])
def test_the_guard_stops_the_robot_in_time_and_names_no_mode(view, cause, seconds, phase):
    net = asked(lidar=True)
    schedules.spoilt_view(net, MIDWAY + phase, MIDWAY + 2, view)
    net.run(MIDWAY + phase)
    assert net.cart.speed
    net.run(MIDWAY + phase + seconds)
    assert not net.cart.speed
    assert outcome(net, MIDWAY + 2)[1] == cause


def test_someone_who_steps_in_while_it_plans_keeps_the_robot_from_setting_off():
    net = asked(lidar=True)
    net.planning = 1.0
    schedules.spoilt_view(net, FIRST_GOAL + 0.5, FIRST_GOAL + 3, "visitor")
    story, reason = outcome(net, FIRST_GOAL + 3)
    assert reason == "obstacle"
    assert not story.commands


def test_a_push_while_it_plans_keeps_the_robot_from_setting_off():
    net = asked(lidar=True)
    net.planning = 1.0
    net.at(FIRST_GOAL + 0.4, lambda: net.cart.set(net.time, 0.2))
    net.at(FIRST_GOAL + 0.6, lambda: net.cart.set(net.time, 0.0))
    story, reason = outcome(net, FIRST_GOAL + 1)
    assert reason == "wrong_start"
    assert not story.commands


def test_a_plan_for_another_free_space_than_the_lidars_is_refused(monkeypatch):
    def stale(origin, steps, number, pause, _):
        return plan_for(origin, steps, number, pause, FreeSpace.square(20.0))

    monkeypatch.setattr("support.virtual_network.plan_for", stale)
    story, reason = outcome(asked(lidar=True))
    assert reason == "plan_refused"
    assert not story.commands


def test_once_no_mode_fits_the_robot_stops():
    story, status = outcome(asked(fits_until=0.3))
    assert status == "unexplained"
    assert story.commands[-1][0] - story.commands[0][0] < 0.8e9


def test_rounds_go_on_for_as_long_as_there_are_plans():
    story, status = outcome(asked(steps=1, rounds=60), 80.0)
    assert (status, len(story.end.plans)) == ("isolated", 60)
    assert len({speed for _, speed in story.commands}) == 61


@pytest.mark.parametrize("link", [("planner", Offer, "pruner"), ("pruner", Forecast, "planner")])
def test_a_round_that_the_pruner_cannot_judge_is_not_driven(link):
    net = asked(steps=1, rounds=2)
    net.at(FIRST_GOAL + 0.3, setattr, net.links[link], "loss", 1.0)
    story, status = outcome(net)
    assert (status, {speed for _, speed in story.commands}) == ("isolated", {0.3, 0.0})


@pytest.mark.parametrize(
    ("link", "start", "end", "reason"),
    [
        (("bridge", Applied, "pruner"), 0.0, FIRST_GOAL + 0.4, "bad_commands"),
        (("bridge", Applied, "pruner"), MIDWAY, MIDWAY + 0.1, "bad_commands"),
        (("bridge", Applied, "pruner"), 0.0, 99.0, "bad_commands"),
        (("pruner", Report, "planner"), 0.0, 99.0, "pruner_lost"),
        (("planner", Offer, "bridge"), 0.0, 99.0, "bridge_lost"),
        (("planner", Offer, "pruner"), 0.0, 99.0, "plan_refused"),
    ],
)
def test_lost_messages_end_the_goal(link, start, end, reason):
    net = asked()
    net.at(start, setattr, net.links[link], "loss", 1.0)
    net.at(end, setattr, net.links[link], "loss", 0.0)
    assert outcome(net)[1] == reason


def test_a_robot_that_is_pushed_while_the_plan_is_made_stays_still():
    net = asked()
    net.planning = 0.6
    net.at(FIRST_GOAL + 0.2, net.cart.set, FIRST_GOAL + 0.2, 1.0)
    net.at(FIRST_GOAL + 0.3, net.cart.set, FIRST_GOAL + 0.3, 0.0)
    story, reason = outcome(net)
    assert (reason, story.commands) == ("wrong_start", [])


def test_a_goal_that_waited_through_a_stall_never_starts():
    net = asked()
    schedules.restart(net, 0.0, 1.0, "pruner")
    schedules.stall(net, 0.8, 60.0, "planner")
    story, reason = outcome(net, 60.0)
    assert (reason, story.commands) == ("not_ready", [])


def test_a_stop_that_is_released_before_the_plan_arrives_still_holds():
    net = asked()
    net.links["planner", Offer, "bridge"].delay = 0.3
    net.at(FIRST_GOAL, setattr, net.links["bridge", Status, "planner"], "delay", 0.6)
    net.at(FIRST_GOAL + 0.1, net.press, True)
    net.at(FIRST_GOAL + 0.2, net.press, False)
    story, reason = outcome(net)
    assert (reason, story.commands) == ("emergency_stop", [])


def test_the_next_test_waits_for_a_judge_that_is_still_at_work():
    net = asked(steps=1)
    net.judging = 2.0
    schedules.cancel(net, FIRST_GOAL + 1.0, FIRST_GOAL + 1.3)
    story, status = outcome(net, FIRST_GOAL + 1.3)
    assert status == "isolated"
    assert story.began > FIRST_GOAL + 0.4 + net.judging


def _edit(**changes):
    return lambda text: json.dumps({**json.loads(text), **changes})


@pytest.mark.parametrize(
    ("edit", "age", "why"),
    [
        (str, 5.0, "stale"),
        (str, -5.0, "stale"),
        (str, 0.0, "did not confirm"),
        (_edit(problem="another"), 0.0, "another problem"),
        (_edit(inputs=[[9]]), 0.0, "out of limits"),
        (_edit(inputs=[[math.nan]]), 0.0, "not finite"),
        (_edit(inputs=[[0.5]]), 0.0, "was edited"),
        (lambda text: text[:99], 0.0, "not JSON"),
        (lambda _: plan_to_json(plan_for(Pose(), 1, 1, 0.0)), 0.0, "does not follow"),
    ],
)
def test_the_bridge_refuses_bad_plans(edit, age, why):
    net = Network(0)
    net.run(FIRST_GOAL)
    bridge, text = net.processes["bridge"].machine, plan_to_json(plan_for(Pose(), 1, 0, 0.0))
    stamp = net.stamp("robot") - round(age * 1e9)
    net.tell("bridge", Offer("forged", bridge.status.instance, edit(text), stamp))
    net.run(FIRST_GOAL + 1.2)
    assert (bridge.status.test, bridge.status.reason) == ("forged", "plan_refused")
    assert why in bridge.status.detail
    assert net.cart.at(net.time) == 0
