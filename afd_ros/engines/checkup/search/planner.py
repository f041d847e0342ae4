"""Finds a check-up's plan."""

import math
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier
from afd_ros.engines.checkup.proof.mean_speeds import cell_batch_of, cells_of, means_of
from afd_ros.engines.checkup.proof.plan_signals import Inputs, segments
from afd_ros.engines.checkup.search.manoeuvres import Manoeuvre, manoeuvres, variations
from afd_ros.engines.checkup.search.resolution import resolution, shows_a_fault
from afd_ros.engines.open_pairs import inherent
from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Pair, Plan

_NEARLY_ALL = 0.75  # of the time, for no slower routines to be tried
_ENOUGH = 1.5  # seconds that every leg lasts, for a routine the other way round not to be tried


def proposal(certifier: CheckupCertifier, origin: Pose) -> Inputs:
    """The routine that finds the smallest faults. It does not depend on the listed sizes."""
    problem, safe = certifier.problem, partial(certifier.is_safe, origin=origin)
    finalists: list[Manoeuvre] = []
    for one_way in manoeuvres(problem, certifier.cascade, certifier.envelope):
        for by_pace in one_way:
            tried = []
            for moves in by_pace:
                tried.append(Manoeuvre(problem, certifier.cascade, moves, safe))
                if tried[-1].has_room_to_spare:  # a slower one would only cover less ground
                    break
            finalists.append(min(tried, key=partial(_blur, certifier)))
            finalists[-1].fill()
            if len(finalists[-1].inputs) >= _NEARLY_ALL * problem.steps:
                break
        if max(manoeuvre.shortest for manoeuvre in finalists) >= _ENOUGH:
            break
    longest = max(len(manoeuvre.inputs) for manoeuvre in finalists)
    finalists = [manoeuvre for manoeuvre in finalists if len(manoeuvre.inputs) >= longest / 2]

    def sharpest(candidates: list[Manoeuvre]) -> Manoeuvre:
        return min(candidates, key=lambda each: (resolved(each).cost, blur(each)))

    resolved = cache(lambda manoeuvre: resolution(certifier, manoeuvre.inputs))
    blur = cache(partial(_blur, certifier))
    best = sharpest(finalists)
    # Where a fault is noticed but never named, another pace or another share of the room may do.
    for moves in variations(problem, certifier.cascade, certifier.envelope):
        if not resolved(best).ambiguous:
            break
        (manoeuvre := Manoeuvre(problem, certifier.cascade, moves, safe)).fill()
        best = sharpest([best, manoeuvre])
    return best.inputs


def _blur(certifier: CheckupCertifier, manoeuvre: Manoeuvre) -> float:
    """Over the legs and by their shares, the logarithm of the doubt in a healthy robot's
    best-measured mean speed, as a share of that speed. A leg that measures nothing is all doubt."""
    problem, inputs = certifier.problem, manoeuvre.inputs
    lanes, own = cell_batch_of(problem, {NOMINAL: cells_of(problem, problem.modes[NOMINAL])})
    means, doubts = (
        means_of(problem, certifier.cascade, inputs, lanes),
        np.ones(len(manoeuvre.moves)),
    )
    begins = {after - 1: first * problem.period for first, after in segments(inputs)}
    commands, shares = (np.array(column) for column in zip(*manoeuvre.moves, strict=True))
    for mean, (low, high) in zip(means.means, means.ranges[:, own[NOMINAL][0]].T, strict=True):
        if mean.minus is None and mean.window.begin > begins[mean.step] and low * high > 0:
            move = (commands == inputs[mean.step]).all(1)
            doubts[move] = np.minimum(doubts[move], (high - low) / abs(high + low))
    return float(shares @ np.log(doubts))


class CheckupPlanner:
    """It keeps its last proposal, and certifies that afresh for each start that it suits."""

    def __init__(self, problem: Problem) -> None:
        self.certifier, self._on_map = CheckupCertifier(problem), problem.safety.frame == "map"
        self._proposal = lru_cache(maxsize=1)(partial(proposal, self.certifier))

    def prepare(self) -> None:
        if not self._on_map:
            self._proposal(Pose())

    def plan(self, origin: Pose) -> Plan:
        """Raises `NoSafePlan`."""
        return _certified(
            self.certifier, self._proposal(origin if self._on_map else Pose()), origin
        )

    def recertify(self, plan: Plan) -> Plan | None:
        ordinary = plan.feedback is None and not plan.round
        return self.certifier.certify(plan.inputs, plan.origin) if ordinary else None

    def futility(self, plan: Plan) -> str:
        """Says why driving the plan would show nothing, and what would help; or ""."""
        if shows_a_fault(self.certifier, plan.inputs):
            return ""
        moves = (plan.inputs != self.certifier.problem.rest_input).any()
        doing = "moves too little" if moves else "only stands still"
        remedy = _remedy(self.certifier, plan.origin)
        return f"the best safe test {doing}, and would show nothing. {remedy}"


def _certified(certifier: CheckupCertifier, inputs: Inputs, origin: Pose) -> Plan:
    problem = certifier.problem
    plan = certifier.certify(inputs, origin)
    if plan is None:
        for state in certifier.tubes.endless(certifier.tubes.tube(inputs)):
            raise NoSafePlan(
                f"{problem.source}: no plan has a certified stop: the equations do not show that "
                f"{state} comes to rest once the commands stop. Model what stops it."
            )
        raise NoSafePlan(
            f"{problem.source}: not even standing still could be certified as safe. Check that "
            "the start is clear of every obstacle and limit, by more than the robot's radius and "
            f"margin. {_remedy(certifier, origin)}"
        )
    return replace(plan, why_open=tuple(_why_open(certifier, plan, p) for p in plan.unseparated))


def _remedy(certifier: CheckupCertifier, origin: Pose) -> str:
    """Says what keeps a short, slow test from being driven, with the room that it would take."""
    problem, safety = certifier.problem, certifier.problem.safety
    _, (*_, slowest) = next(manoeuvres(problem, certifier.cascade, certifier.envelope))
    inputs = np.repeat([move.command for move in slowest], math.ceil(_ENOUGH / problem.period), 0)
    if certifier.is_safe(inputs, origin):
        return "Allow more steps and larger inputs, or calibrate from more varied driving."
    advice = "It must be safe even if a fault takes the robot the wrong way"
    if not (safety.obstacles or safety.keep_in):
        return f"{advice}, so widen safety.limits on both sides."
    reach = certifier.tubes.furthest(certifier.tubes.tube(inputs))
    return (
        f"{advice}, so it needs room on every side: a short one, about "
        f"{reach + safety.robot_radius + safety.margin:.1f} m from the robot's centre. Start it "
        "further from the nearest obstacle, and give the room as seen from there."
    )


def _why_open(certifier: CheckupCertifier, plan: Plan, pair: Pair) -> str:
    if reason := inherent(certifier.problem, pair):
        return f"they are truly alike, since {reason}"
    longest = certifier.problem.period * max(
        after - first for first, after in segments(plan.inputs)
    )
    return (
        f"their speeds overlap in every leg, of which the longest lasts {longest:g} s. Allow more "
        "room or more steps, or list only larger faults, as `afd mildest` suggests"
    )
