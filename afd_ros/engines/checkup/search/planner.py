"""Finds a check-up's plan."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial

import numpy as np

from afd_ros.engines.checkup.proof.certificate import CheckupCertifier, checkup_start
from afd_ros.engines.checkup.proof.mean_speeds import cell_batch_of, cells_of, means_of
from afd_ros.engines.checkup.proof.plan_signals import Inputs, segments
from afd_ros.engines.checkup.proof.rounds import RoundCertifier
from afd_ros.engines.checkup.search.manoeuvres import Manoeuvre, manoeuvres, variations
from afd_ros.engines.checkup.search.resolution import resolution, shows_a_fault
from afd_ros.engines.interface import Mildest
from afd_ros.engines.open_pairs import inherent
from afd_ros.problem.errors import InputError, NoSafePlan
from afd_ros.problem.geometry import Pose
from afd_ros.problem.model import NOMINAL, Problem
from afd_ros.problem.plan import Belief, Pair, Plan

_NEARLY_ALL = 0.75  # of the time, for no slower routines to be tried
_ENOUGH = 1.5  # seconds that every move lasts, for a routine the other way round not to be tried


def proposal(certifier: CheckupCertifier, origin: Pose) -> Inputs:
    """Returns the routine that finds the smallest faults.

    It does not depend on the listed sizes.
    """
    problem, safe = certifier.problem, partial(certifier.is_safe, origin=origin)
    finalists: list[Manoeuvre] = []
    for one_way in manoeuvres(problem, certifier.cascade, certifier.envelope):
        for by_pace in one_way:
            tried = []
            for moves in by_pace:
                tried.append(Manoeuvre(problem, certifier.cascade, moves, safe))
                if tried[-1].has_room_to_spare:  # a slower one would only cover less ground
                    break
            finalists.append(min(tried, key=partial(_log_uncertainty, certifier)))
            finalists[-1].fill()
            if len(finalists[-1].inputs) >= _NEARLY_ALL * problem.steps:
                break
        if max(manoeuvre.shortest for manoeuvre in finalists) >= _ENOUGH:
            break
    longest = max(len(manoeuvre.inputs) for manoeuvre in finalists)
    finalists = [manoeuvre for manoeuvre in finalists if len(manoeuvre.inputs) >= longest / 2]

    def sharpest(candidates: list[Manoeuvre]) -> Manoeuvre:
        return min(candidates, key=lambda each: (resolved(each).cost, uncertainty(each)))

    resolved = cache(lambda manoeuvre: resolution(certifier, manoeuvre.inputs))
    uncertainty = cache(partial(_log_uncertainty, certifier))
    best = sharpest(finalists)
    # Where a fault is noticed but never named, another pace or another share of the room may do.
    for moves in variations(problem, certifier.cascade, certifier.envelope):
        if not resolved(best).ambiguous:
            break
        (manoeuvre := Manoeuvre(problem, certifier.cascade, moves, safe)).fill()
        best = sharpest([best, manoeuvre])
    return best.inputs


def _log_uncertainty(certifier: CheckupCertifier, manoeuvre: Manoeuvre) -> float:
    """Sums, over the moves and by their shares, the logarithm of the relative uncertainty in a
    healthy robot's best-measured mean speed. That is 1 for a move that measures nothing."""
    problem, inputs = certifier.problem, manoeuvre.inputs
    cell_batch, own = cell_batch_of(problem, {NOMINAL: cells_of(problem, problem.modes[NOMINAL])})
    means, uncertainties = (
        means_of(problem, certifier.cascade, inputs, cell_batch),
        np.ones(len(manoeuvre.moves)),
    )
    begins = {after - 1: first * problem.period for first, after in segments(inputs)}
    commands, shares = (np.array(column) for column in zip(*manoeuvre.moves, strict=True))
    for mean, (low, high) in zip(means.means, means.ranges[:, own[NOMINAL][0]].T, strict=True):
        if mean.minus is None and mean.window.begin > begins[mean.step] and low * high > 0:
            move = (commands == inputs[mean.step]).all(1)
            uncertainties[move] = np.minimum(uncertainties[move], (high - low) / abs(high + low))
    return float(shares @ np.log(uncertainties))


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
                f"{self.certifier.problem.source}: a check-up is one round, from the file's "
                "start. Leave out `belief` and `round`."
            )
        return self.propose(seed, origin)

    def propose(self, seed: int, origin: Pose) -> Plan:
        return _certified(
            self.certifier, self._proposal(origin if self._on_map else Pose()), origin
        )

    def recertify(self, plan: Plan) -> Plan | None:
        ordinary = plan.feedback is None and not plan.round
        if ordinary and plan.pause:
            rounds = RoundCertifier(self.certifier.problem, self.start, plan.origin, 0)
            return rounds.certify(plan.inputs)
        return self.certifier.certify(plan.inputs, plan.origin) if ordinary else None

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
            as_listed = None if any(mode in pair for pair in plan.unseparated) else listed
            sizes = found.get(mode) if problem.modes[mode].and_milder else as_listed
            seconds = plan.duration if sizes else None
            results.append(Mildest(mode, parameter, healthy, listed, sizes, seconds))
        return results, dict(zip(plan.unseparated, plan.why_open, strict=True))

    def futility(self, plan: Plan) -> str:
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
        f"their speeds overlap in every move, of which the longest lasts {longest:g} s. Allow more "
        "room or more steps, or list only larger faults, as `afd mildest` suggests"
    )
