"""Later rounds of a check-up, through the whole protocol and in SciPy's integrator."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from afd_ros import Planner
from afd_ros.diagnosis.rounds import SeparatingRounds
from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.search.follow_up import follow_up
from afd_ros.hardware.plan_player import Player
from afd_ros.problem.catalogue import by_family
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief
from afd_ros.problem.plan_file import plan_from_json, plan_to_json
from afd_ros.protocol.simulated_run import simulated_test
from afd_ros.simulation.plant import Plant
from support.checkup_base import BASE, base

FILE = yaml.safe_load(BASE)
ROOM = {"position": ["px", "py"], "limits": {"px": [-1, 1], "py": [-1, 1]}}
PROBLEM = base(
    parameters=FILE["parameters"] | {"tyres": 1},
    define=FILE["define"] | {"ahead": "tyres * gain * (left + right) / 2 + slip"},
    unseen={"big_tyres": {"parameters": {"tyres": [1, 2]}}},
    safety=ROOM,
    timing=FILE["timing"] | {"lateness": 0.02},
    horizon={"period": 0.5, "steps": 60, "pause": 3},
)
PLANNER = Planner(PROBLEM)


class Tracked(Plant):
    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.path = []

    def command(self, sent, commands, final=False):
        self.path.append((self._time, *self.states[:2, 0]))
        super().command(sent, commands, final)


def run(seed=0, limit=60, **sizes):
    """Also checks that the robot kept to the room, and to each later round's tube."""
    plant = Tracked(PROBLEM, "nominal", seed, overrides=sizes, extreme=0.75)
    record = simulated_test(PROBLEM, SeparatingRounds(PLANNER, limit), plant)
    assert plant.clearance.min() > 0
    for start, plan in record.plans[1:]:
        for time, *place in plant.path:
            if 0 < time - start < plan.duration:
                tube = plan.tube[:, :, int((time - start) / PROBLEM.period)]
                assert ((tube[:, 0] <= place) & (place <= tube[:, 1])).all(1).any()
    return record


@pytest.mark.parametrize("seed", range(3))
def test_two_faults_stop_the_round_and_the_next_is_certified_for_the_pairs_that_fit(seed):
    record = run(seed, left_wheel=0.7, drive=0.7)
    (_, first), (begins, second) = record.plans[:2]
    stopped = max(t for t, inputs in record.commands if t < begins and any(inputs))
    assert stopped < first.duration / 2
    assert stopped + first.pause <= begins == second.start.time
    assert "weak_left_wheel+weak_drive" in second.modes
    assert all("+" in mode for mode in second.modes)
    assert record.verdict.consistent == ("weak_left_wheel+weak_drive",)
    for low, high in by_family(record.verdict.sizes).values():
        assert 0.6 < low <= 0.7 <= high < 0.8
    assert plan_from_json(plan_to_json(second), PROBLEM).start.time == begins


def test_a_robot_that_no_pair_explains_is_not_driven_on():
    record = run(turning=1.6, left_wheel=1.4)
    assert (record.verdict.status, len(record.plans)) == ("unexplained", 1)


@pytest.mark.slow
def test_a_blunt_verdict_gets_a_bolder_round_if_there_is_time():
    """A first round whose errors happen to be at their ends is already as sharp as any can be."""
    sharper = []
    for seed in range(3):
        once, twice = run(seed, limit=0), run(seed)
        (_, first), (_, second) = twice.plans
        assert len(once.plans) == 1
        assert once.verdict.consistent == twice.verdict.consistent == ("nominal",)
        assert abs(second.inputs[:, 0]).sum() > abs(first.inputs[:, 0]).sum()
        before, after = (
            np.array([*by_family(each.verdict.not_ruled_out).values()])[:, 0]
            for each in (once, twice)
        )
        assert (before <= after).all()
        sharper.append((after - before).max() > 0.005)
    assert sum(sharper) >= 2


def test_a_later_round_turns_to_face_the_room():
    corridor = ROOM | {"limits": {"px": [-0.35, 0.35], "py": [-3, 3]}}
    problem = base(safety=corridor, horizon={"period": 0.5, "steps": 60, "pause": 3})
    certifier = CheckupCertifier(problem)
    last, start = certifier.certify(np.zeros((1, 2)), Pose()), certifier.start
    plan = follow_up(problem, last, Belief(("nominal",), start.bounds[:1]), 0.0, 60.0)
    assert plan.inputs[0].tolist() in ([0, 1], [0, -1])
    assert abs(plan.tube[..., 1]).max() > 0.5


@pytest.mark.parametrize(("begins", "follows"), [(8.0, True), (7.5, False), (None, False)])
def test_after_a_cut_only_a_plan_that_knew_of_every_command_is_driven(begins, follows):
    plan = CheckupCertifier(PROBLEM).certify(np.tile([0, 0.5], (8, 1)), Pose())
    player, moved = Player(PROBLEM, plan, 0.0), []
    for time in np.arange(1000) / 100:
        if time == 1.8:
            assert player.cut_short(time)
            player.queue(replace(plan, start=replace(plan.start, time=begins), round=1))
        moved += [time for command in player.tick(time) if command.inputs.any()]
    assert [time for time in moved if time >= 1.8][:1] == [8.0] * follows
    assert player.finished != follows
