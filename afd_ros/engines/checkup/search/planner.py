"""Finds a check-up's plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier, checkup_start
from afd_ros.engines.checkup.proof.plan_signals import Inputs, segments
from afd_ros.engines.checkup.search.indistinguishable import indistinguishable_pairs
from afd_ros.engines.checkup.search.manoeuvres import (
    SHORTEST,
    Manoeuvre,
    manoeuvres,
    nudge,
    opening_rest,
    variations,
)
from afd_ros.engines.checkup.search.resolution import log_uncertainty, resolution, shows_a_fault
from afd_ros.engines.checkup.search.safety_screen import SafetyScreen
from afd_ros.engines.interface import Mildest
from afd_ros.engines.open_pairs import inherent
from afd_ros.problem.errors import InputError, NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.legs import SHORTEST_WALK
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Belief, Pair, Plan

_NEARLY_ALL = 0.75  # of the time, for no slower routines to be tried
_AMPLE = 2.0  # seconds
_PATIENCE = 2  # variations that may fail to help, before no more are tried
_ENOUGH = 1.5  # seconds that every move lasts, for a routine the other way round not to be tried


def proposal(certifier: CheckupCertifier, origin: Pose, roughly: bool = False) -> Inputs:
    """Returns the routine that finds the smallest faults.

    It does not depend on the listed sizes. `roughly`, it is the one that measures health best.
    So is that for a lidar's free space, which is planned while someone waits.
    """
    skips_resolution = roughly or certifier.problem.safety.free_space is not None
    problem, screen = certifier.problem, SafetyScreen(certifier, origin)
    lead, finalists = opening_rest(problem, certifier.cascade), list[Manoeuvre]()

    def uncertainty(manoeuvre: Manoeuvre) -> float:
        return log_uncertainty(certifier, manoeuvre.inputs)

    for one_way in manoeuvres(problem, certifier.cascade, certifier.envelope):
        for by_pace in one_way:
            tried = []
            for moves in by_pace:
                tried.append(Manoeuvre(problem, moves, screen, problem.steps, lead))
                if tried[-1].has_room_to_spare:  # a slower one would only cover less ground
                    break
            finalists.append(min(tried, key=uncertainty))
            if not skips_resolution:
                finalists[-1].fill()
            if len(finalists[-1].inputs) >= _NEARLY_ALL * problem.steps or _probes(finalists[-1]):
                break
        if max(manoeuvre.shortest for manoeuvre in finalists) >= _ENOUGH:
            break
    longest = max(len(manoeuvre.inputs) for manoeuvre in finalists)
    finalists = [manoeuvre for manoeuvre in finalists if len(manoeuvre.inputs) >= longest / 2]

    if skips_resolution:
        finalists = [min(finalists, key=uncertainty)]
        if roughly:
            return finalists[0].inputs
        finalists[0].fill()
    if problem.robot.lidars and problem.pause and all(m.shortest < SHORTEST for m in finalists):
        # At a wall, a wheel that may be reversed leaves little room. A later round knows better.
        return nudge(problem, certifier.cascade, certifier.envelope, screen, lead)
    if skips_resolution:
        return finalists[0].inputs

    def sharpest(candidates: list[Manoeuvre]) -> Manoeuvre:
        return min(candidates, key=lambda each: (resolved(each).cost, uncertainty(each)))

    resolved = cache(lambda manoeuvre: resolution(certifier, manoeuvre.inputs))
    best = sharpest(finalists) if len(finalists) > 1 else finalists[0]
    patience = _PATIENCE
    delays = {m for m in problem.modes if problem.further_delay in problem.faulty_parameters(m)}
    # Where a fault is noticed but never named, another pace or another share of the room may do.
    for moves in variations(problem, certifier.cascade, certifier.envelope):
        if not (patience and resolved(best).ambiguous - delays):
            break
        (manoeuvre := Manoeuvre(problem, moves, screen, problem.steps, lead)).fill()
        if not any(np.array_equal(manoeuvre.inputs, each.inputs) for each in finalists):
            best = sharpest([best, manoeuvre])
            patience -= best is not manoeuvre
    return best.inputs


def _probes(manoeuvre: Manoeuvre) -> bool:
    """Says whether it tries its first axis amply at two speeds, as a slower one might not."""
    first = {float(np.linalg.norm(move.command)) for move in manoeuvre.moves[:2]}
    return len(first) > 1 and manoeuvre.shortest >= _AMPLE


class CheckupPlanner:
    """Plans a check-up, as a `PlanEngine`.

    It keeps its last proposal, and certifies that afresh for each start that it suits.
    """

    def __init__(self, problem: Problem) -> None:
        self.certifier, self._on_map = CheckupCertifier(problem), problem.safety.frame == "map"
        self._proposal = lru_cache(maxsize=1)(partial(proposal, self.certifier))

    @property
    def start(self) -> Belief:
        return checkup_start(self.certifier.problem)

    def prepare(self) -> None:
        if not self._on_map:
            self._proposal(Pose())

    def plan(
        self,
        seed: int,
        budget: float | None,
        shorten: bool,
        origin: Pose,
        belief: Belief | None,
        round: int,
    ) -> Plan:
        if belief is not None or round:
            raise InputError(
                f"{self.certifier.problem.source}: a check-up plans its later rounds itself. "
                "Leave out `belief` and `round`."
            )
        return self.propose(seed, origin)

    def propose(self, seed: int, origin: Pose) -> Plan:
        return _certified(
            self.certifier, self._proposal(origin if self._on_map else Pose()), origin
        )

    def recertify(self, plan: Plan) -> Plan | None:
        ordinary = plan.feedback is None and not plan.round
        return (
            self.certifier.certify(plan.inputs, plan.origin, bool(plan.pause)) if ordinary else None
        )

    def unproved_separation(self, stored: Plan, fresh: Plan) -> str:
        """Checks only the times of the claims, since the judge works the mean speeds out afresh."""
        proved = {proof.modes: proof.step for proof in fresh.separations}
        for claim in stored.separations:
            late = proved.get(claim.modes, np.inf) > claim.step
            if late or claim.sums or claim.boxes is not None:
                return f"does not separate {' and '.join(claim.modes)} when it claims to"
        return ""

    def mildest(
        self, faults: Sequence[tuple[str, str]], seed: int, progress: Callable[[str], None]
    ) -> tuple[list[Mildest], dict[Pair, str]]:
        """Reads the sizes off the one plan, which does not depend on those listed.

        A mode that is no family stays as is.
        """
        problem = self.certifier.problem
        plan, results = self.propose(seed, problem.robot.start or Pose()), []
        found = resolution(self.certifier, plan.inputs).listed
        for mode, parameter in faults:
            healthy, listed = (problem.modes[m].parameters[parameter] for m in (NOMINAL, mode))
            is_open = any(mode in pair for pair in plan.unseparated)
            as_listed = None if is_open else listed
            sizes = found.get(mode) if problem.modes[mode].and_milder else as_listed
            seconds = plan.duration if sizes else None
            results.append(Mildest(mode, parameter, healthy, listed, sizes, seconds))
        return results, dict(zip(plan.unseparated, plan.why_open, strict=True))

    def futility(self, plan: Plan) -> str:
        problem = self.certifier.problem
        moves = problem.period * (plan.inputs != problem.rest_input).any(1).sum()
        if (problem.legs and moves >= SHORTEST_WALK) or shows_a_fault(self.certifier, plan.inputs):
            return ""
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
    if not (safety.obstacles or safety.keep_in or safety.free_space):
        return f"{advice}, so widen safety.limits on both sides."
    reach = certifier.tubes.furthest(certifier.tubes.tube(inputs))
    where = ", and give the room as seen from there."
    if safety.free_space:
        where = f". {safety.free_space.obstruction()}".rstrip()
    return (
        f"{advice}, so it needs room on every side: a short one, about "
        f"{reach + safety.robot_radius + safety.margin:.1f} m from the robot's centre. Start it "
        f"further from the nearest obstacle{where}"
    )


def _why_open(certifier: CheckupCertifier, plan: Plan, pair: Pair) -> str:
    if reason := inherent(certifier.problem, pair):
        return f"they are truly alike, since {reason}"
    if frozenset(pair) in indistinguishable_pairs(certifier.problem):
        return (
            "they are truly alike, since these sensors show the same of both under every command "
            "of a test: add a sensor, or settle it by hand"
        )
    longest = certifier.problem.period * max(
        after - first for first, after in segments(plan.inputs)
    )
    return (
        f"their speeds overlap in every move, of which the longest lasts {longest:g} s. Allow more "
        "room or more steps, or list only larger faults, as `afd mildest` suggests"
    )
