"""Seeded trouble for the virtual network. To look into a failure, call `play` with its seed."""

import math
import random
from functools import partial

from afd_ros.hardware.plan_player import Abort
from afd_ros.protocol.messages import (
    DIAGNOSES,
    LISTENERS,
    ROLES,
    Applied,
    Forecast,
    Interrupt,
    Measurement,
    Offer,
    Readiness,
    Report,
    Status,
)
from support.audit import LOST_AFTER, READY_TIMEOUT, SLACK, UNMEASURED_FOR
from support.virtual_network import COMPUTER, Network

SENDERS = {
    Status: ROLES,
    Offer: ("planner",),
    Applied: ("bridge",),
    **dict.fromkeys((Measurement, Forecast, Report), ("pruner",)),
}
LINKS = [
    (sender, kind, listener)
    for kind, senders in SENDERS.items()
    for sender in senders
    for listener in LISTENERS[kind]
    if listener != sender
]
SCHEDULES = 2000  # that the tests play
VIEWS = "visitor", "silent", "blinded", "lost"  # that a lidar may have in place of a clear one
FIRST_GOAL = 0.45  # seconds, by when all have heard of each other
PATIENCE = 15.0  # seconds after the last trouble, by when every goal must have ended


def _during(net, start, end, owner, name, value):
    net.at(start, setattr, owner, name, value)
    net.at(end, setattr, owner, name, getattr(owner, name))


def _some_links(net):
    """One, or all between two roles, as when a computer's network fails."""
    sender, _, listener = link = net.random.choice(LINKS)
    alike = [each for each in LINKS if (each[0], each[2]) == (sender, listener)]
    return alike if net.random.random() < 0.25 else [link]


def loss(net, start, end):
    for link in _some_links(net):
        _during(net, start, end, net.links[link], "loss", net.random.choice([0.2, 1.0]))


def cut_off(net, start, end):
    """For good, so that only a timeout can end the goal."""
    for link in _some_links(net):
        net.at(start, setattr, net.links[link], "loss", 1.0)


def delay(net, start, end):
    seconds = net.random.choice([0.1, 0.3, 0.8, 2.0])
    net.audit.held_up += seconds
    for link in _some_links(net):
        _during(net, start, end, net.links[link], "delay", seconds)


def late_discovery(net, start, end):
    for link in _some_links(net):
        net.links[link].found = False
        net.at(end, net.discover, *link)


def restart(net, start, end, role=None):
    role = role or net.random.choice(ROLES)
    net.at(start, net.kill, role)
    net.at(end, net.start, role)


def shutdown(net, start, end):
    role = net.random.choice(ROLES)
    net.at(start, net.tell, role, Interrupt(Abort("shutdown", "it was told to exit.")))
    restart(net, start, end, role)


def stall(net, start, end, role=None):
    role = role or net.random.choice(ROLES)
    net.audit.held_up += end - start
    net.at(start, net.stall, role, end)


def overslept(net, start, end):
    """The planner stalls while its goal waits for the pruner, and wakes to find all ready."""
    restart(net, 0.0, FIRST_GOAL + 0.5, "pruner")
    stall(net, FIRST_GOAL + 0.3, end + READY_TIMEOUT, "planner")


def clock_jump(net, start, end):
    computer = net.random.choice(["robot", "robot", "workstation"])
    seconds = net.random.choice([-5.0, -0.3, 0.06, 0.3, 5.0])

    def jump():
        net.clocks[computer] += round(seconds * 1e9)
        for role, process in net.processes.items():
            if COMPUTER[role] == computer:
                process.jump = seconds

    net.at(start, jump)


def emergency_stop(net, start, end):
    net.at(start, net.press, True)
    net.at(end, net.press, False)


def tapped_stop(net, start, end):
    """Over before a slow plan arrives, and before the planner hears of it."""
    net.audit.held_up += 0.9
    _during(net, 0.0, end + 1.0, net.links["planner", Offer, "bridge"], "delay", 0.3)
    _during(net, FIRST_GOAL, end + 1.0, net.links["bridge", Status, "planner"], "delay", 0.6)
    emergency_stop(net, start, start + 0.05)


def cancel(net, start, end):
    """And ask again, perhaps before the others have heard."""
    net.at(start, net.cancel)
    net.at(end, net.ask)


def silent_sensor(net, start, end):
    def count(more):  # since silences may overlap
        net.silences += more
        net.sensor_on = not net.silences

    net.at(start, count, 1)
    net.at(end, count, -1)

    def doom():
        if end - start > (allowed := UNMEASURED_FOR + SLACK + net.audit.held_up):
            net.audit.doom(net.audit.driving, allowed, "nothing is measured")

    net.at(start, doom)


def blind_start(net, start, end):
    """Silent from about the first command, so that a short plan ends with nothing measured."""
    since = FIRST_GOAL + net.random.uniform(0.1, 0.3)
    silent_sensor(net, since, max(end, since + 0.6))


def spoilt_view(net, start, end, view=None):
    """Someone steps in, or the lidar fails. News of it may be lost, so only a timeout is sure."""
    view = view or net.random.choice(VIEWS)
    net.at(start, setattr, net, "view", view)
    net.at(end, setattr, net, "view", "clear")

    def doom():
        allowed = UNMEASURED_FOR + LOST_AFTER + SLACK + net.audit.held_up
        if net.problem.robot.lidars and net.cart.speed and end - start > allowed:
            net.audit.doom(net.audit.driving, allowed, f"the lidar's view is {view}")

    net.at(start, doom)


def failing_legs(net, start, end):
    """A Go2's low-level data shows trouble, which may take a second of it to see."""
    legs = net.random.choice(["fall", "tilt", "stuck_joint", "lost_motor", "hot_motor", "silent"])
    net.at(start, setattr, net, "legs", legs)
    net.at(end + 1.0, setattr, net, "legs", "sound")

    def doom():
        allowed = 1.2 + LOST_AFTER + SLACK + net.audit.held_up
        if net.cart.speed and end + 1.0 - start > allowed and legs != "silent":
            net.audit.doom(net.audit.driving, allowed, f"the legs show {legs}")

    net.at(start, doom)


def deaf_base(net, start, end):
    _during(net, start, end, net, "base_listens", False)


def slow_sending(net, start, end):
    _during(net, start, end, net, "sending", 0.05)


def worker_dies(net, start, end):
    _during(net, start, end + 0.3, net, "worker_down", "its worker died.")
    net.at(start, net.tell, "planner", Readiness("its worker died."))


def slow_worker(net, start, end):
    _during(net, 0.0, end + 1.0, net, "planning", net.random.choice([0.3, 0.6, 1.5]))


def no_plan(net, start, end):
    _during(net, 0.0, end, net, "plans_exist", False)


def slow_judge(net, start, end):
    """Its goal is given up, and the next comes while it still works."""
    _during(net, 0.0, end + 2.0, net, "judging", 2.0)
    if net.random.random() < 0.5:
        cancel(net, start + 1.0, start + 1.1)


def judge_fails(net, start, end):
    _during(net, start, end + 1.0, net, "judge_works", False)


def plan_again(net, start, end):
    """The latest plan once more: as it was, freshly stamped, edited, or for a test of its own."""

    def send():
        for offer in net.processes["planner"].sent[Offer]:
            fresh = offer._replace(stamp=net.stamp("robot"))
            edited = fresh._replace(text=offer.text.replace("[[0.3", "[[0.9"))
            mine = fresh._replace(bridge=net.processes["bridge"].machine.status.instance)
            net.tell("bridge", net.random.choice([offer, fresh, edited, mine._replace(test="?")]))

    net.at(start, send)


TROUBLES = (
    *(loss, cut_off, delay, late_discovery, restart, stall) * 3,
    *(shutdown, clock_jump, emergency_stop, cancel, silent_sensor, plan_again) * 2,
    *(tapped_stop, blind_start, overslept),
    *(deaf_base, slow_sending, worker_dies, slow_worker, no_plan, slow_judge, judge_fails),
)
SHAPES = (
    {"steps": 1},
    {"steps": 2},
    {"steps": 6},
    {"steps": 1, "rounds": 2},
    {"steps": 3, "fits_until": 0.3},
    {"steps": 8, "lidar": True},
    {"steps": 1, "rounds": 2, "lidar": True},
    {"steps": 8, "legs": "sound"},
)


def settle(net, since):
    """Runs until nothing is under way."""
    net.run(since)
    while net.audit.open_goals or net.audit.driving:
        assert net.time < since + PATIENCE, "a goal never ended"
        net.run(net.time + 0.1)
    assert not net.cart.speed, "the robot never stopped"


def assert_recovers(net):
    """Once all is mended, the next goal gets its diagnosis."""
    net.run(net.time + 2.0)
    net.clocks["workstation"] = net.clocks["robot"]
    for link in net.links.values():
        link.loss = 0.0
    net.run(net.time + 3.0)  # for what is still on its way
    net.ask()
    settle(net, net.time)
    report = list(net.audit.tests.values())[-1].end.report
    assert report.status in DIAGNOSES, f"the machines did not recover ({report})"


def _view_spoilt_for_good(seed, view):
    net, start = Network(seed, steps=8, lidar=True), FIRST_GOAL + 0.6
    net.at(FIRST_GOAL, net.ask)
    spoilt_view(net, start, start + 4.0, view)
    settle(net, start + 4.0)
    assert all(s.end.report.status not in DIAGNOSES for s in net.audit.tests.values()), (
        f"a test got a diagnosis, although the lidar's view was {view}"
    )
    return net


def _asked_while_judging(seed):
    net = Network(seed, steps=1)
    net.at(FIRST_GOAL, net.ask)
    _during(net, 0.0, FIRST_GOAL + 1.5, net, "judging", 2.0)
    cancel(net, FIRST_GOAL + 1.5, FIRST_GOAL + 1.7)
    settle(net, FIRST_GOAL + 1.7)
    first, second = (story.end.report for story in net.audit.tests.values())
    assert first.status not in DIAGNOSES
    assert second.status in DIAGNOSES, f"a goal did not wait for the judge ({second})"
    return net


# Chance brings these about too seldom, so they take the place of the last schedules.
AIMED = (
    *(partial(_view_spoilt_for_good, view=view) for view in VIEWS),
    _asked_while_judging,
) * 4


def play(seed, troubled=True):
    """The network after one schedule. Raises `AssertionError` if anything was amiss."""
    if 0 <= (place := SCHEDULES - 1 - seed) < len(AIMED):
        return AIMED[place](seed)
    net = Network(seed, **random.Random(-seed).choice(SHAPES))
    draws, last = net.random, FIRST_GOAL
    net.at(FIRST_GOAL, net.ask, draws.random() < 0.05)
    troubles = draws.choices(TROUBLES, k=draws.randint(1, 4))
    if net.problem.robot.lidars and draws.random() < 0.6:
        troubles[0] = spoilt_view
    if net.legs and draws.random() < 0.6:
        troubles[0] = failing_legs
    for trouble in troubles * troubled:
        # Many fall within the handshake, where the races are.
        start = FIRST_GOAL + draws.choice([0.3, 1.5]) * draws.uniform(-0.2, 1)
        end = start + math.exp(draws.uniform(math.log(0.01), math.log(4.0)))
        trouble(net, start, end)
        last = max(last, end)
    if draws.random() < 0.3:
        net.at(again := FIRST_GOAL + draws.uniform(0, 2), net.ask)
        last = max(last, again)
    settle(net, last)
    if seed % 10 == 0:
        assert_recovers(net)
    return net
