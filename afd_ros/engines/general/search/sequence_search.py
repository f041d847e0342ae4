"""Searches for inputs that tell modes apart by whole sequences, or do so with least effort.

From the best of some random manoeuvres, it follows the surrogate's gradients within a trust region.
"""

import itertools
import time
from dataclasses import dataclass, field

import numpy as np
import scipy  # which loads its parts when they are first used

from afd_ros.engines.general.proof.certificate import Scenario, controls_of
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.proof.work_budget import WorkBudget
from afd_ros.engines.general.search.box_search import better
from afd_ros.engines.general.search.shared_kernels import Search
from afd_ros.engines.general.search.surrogate_objective import Evaluation, Inputs, Surrogate
from afd_ros.problem.plan import Pair, Plan

_POOL, _STARTS, _ITERATIONS = 16, 3, 8
_AMPLE, _ENOUGH = 3.0, 1.15  # ratios: the one aimed at, and the least worth a certificate
_BARELY = 1.05
_SHORTER = 0.7
_CERTIFICATES = 4  # for one degree of caution
_EFFORT_STARTS, _EFFORT_MARGINS = 32, (1.002, 1.03, 1.15, 1.5, 2.5)
# Each is some ten seconds of work. Only a large model with a long horizon runs out.
_SEARCHING, _CERTIFYING = 1.2e7, 1.5e6
_SHRINKINGS = 7
_SHORTFALL_WEIGHT, _DANGER_WEIGHT = 10.0, 100.0


@dataclass
class SequenceSearch:
    """Improves on `best`, which is only ever a certified plan.

    `ratios` has, by pair, the highest that the surrogate gave any safe manoeuvre.
    """

    search: Search
    scenario: Scenario
    rng: np.random.Generator
    deadline: float | None
    best: Plan | None
    ratios: dict[Pair, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        search, problem = self.search, self.search.problem
        self._low, self._high = problem.input_limits
        self._pairs = list(itertools.combinations(self.scenario.belief.modes, 2))
        self._surrogate = Surrogate(
            problem,
            search.sequence_spec,
            search.simulator,
            self.scenario,
            search.task(self.scenario).penalties,
            by_boxes=not search.relates or bool(problem.outliers),
        )
        spec = search.sequence_spec
        self._step_cost = spec.modes * (len(spec.cuts) - 1) * spec.equations.variables**2
        self._searching, self._certifying = WorkBudget(_SEARCHING), WorkBudget(_CERTIFYING)
        self._surrogate.tune(self._pool(problem.steps)[0])

    def separate(self) -> Plan | None:
        """Aims for an ample margin with gentle inputs, on which the validated sets are tightest."""
        for self._surrogate.caution in (0.03, 0.15):
            found = sorted(self._by_length(), key=lambda a: (self._open(a, _ENOUGH), len(a.inputs)))
            found = [each for each in found if self._may_improve(each, 1.0)]
            # The shortest have the least margin, so some that are tried are from further on.
            for each in found[: _CERTIFICATES - 1] + found[_CERTIFICATES - 1 :][-1:]:
                if self._may_improve(each, 1.0) and not self._late:
                    plan = self._certified(each.inputs, self._open(each, _BARELY))
                    self.best = better(self.best, plan)
            if not found or self._late or (self.best and not self.best.unseparated):
                break
        return self.best

    def economise(self) -> Plan | None:
        """Returns the least effort that leaves no more pairs open than the best plan does."""
        if self.best is None or not self.best.separations:
            return self.best
        self._searching, self._certifying = WorkBudget(_SEARCHING), WorkBudget(_CERTIFYING)
        wanted = np.array([pair not in self.best.unseparated for pair in self._pairs])
        steps, own = self.search.problem.steps, self.best.inputs
        starts = [own, *self._pool(len(own))[: _EFFORT_STARTS // 4]]
        while len(starts) < _EFFORT_STARTS:
            starts += self._pool(steps)
        found, scale = [], 1 / (_effort(own) + 1e-12)
        for margin in _EFFORT_MARGINS if self.best.feedback is None else ():
            found = [self._improved(u, margin * wanted, scale) for u in starts if not self._late]
            found = [
                a
                for a in found
                if (a.ratios >= 0.99 * margin * wanted).all()
                and a.clearances.min(initial=1) > -1e-3
            ]
            starts = sorted((each.inputs for each in found), key=_effort)[:_STARTS]
            if not starts or _effort(starts[0]) >= _effort(self.best.inputs):
                break
            if any(
                self._takes(self._certified(inputs, len(self.best.unseparated)))
                for inputs in starts
            ):
                break
        self._shrink()
        return self.best

    @property
    def _late(self) -> bool:
        return self.deadline is not None and time.perf_counter() >= self.deadline

    def _affords(self, steps: int) -> bool:
        """Spends the work of evaluating so many steps, and says whether that much was left."""
        return self._searching.affords(steps * self._step_cost)

    def _by_length(self) -> list[Evaluation]:
        """Returns the best safe manoeuvre found of each length, from the longest down."""
        steps, found = self.search.problem.steps, list[Evaluation]()
        target = np.full(len(self._pairs), _AMPLE)
        while steps and not self._late and self._affords(_POOL * steps):
            scale = 0.3 / (_effort(np.abs([self._low, self._high]).max(0)) * steps + 1e-12)
            pool = self._pool(steps) + [each.inputs[:steps] for each in found[-1:]]
            screened = sorted(pool, key=lambda u: _loss(self._surrogate.evaluate(u), target, scale))
            tried = [self._improved(u, target, scale) for u in screened[:_STARTS]]
            safe = [each for each in tried if each.clearances.min(initial=1) > -1e-3]
            for pair, ratio in zip(
                self._pairs, np.max([a.ratios for a in safe], 0) if safe else (), strict=False
            ):
                self.ratios[pair] = max(self.ratios.get(pair, 0.0), float(ratio))
            if safe:
                best = min(safe, key=lambda a: (self._open(a, _ENOUGH), _loss(a, target, scale)))
                found.append(best)
                fewest = min(self._open(each, _ENOUGH) for each in found)
                hopeless = len(found) > 1 and not any(self._may_improve(a, 0.5) for a in found)
                if hopeless or self._open(best, 1.0) > fewest:
                    break
            steps = min(steps - 1, round(_SHORTER * steps))
        return found

    def _pool(self, steps: int) -> list[Inputs]:
        """Draws bang-bang manoeuvres that switch at rates of their own, some of them gentle."""
        shape = _POOL, steps, len(self._low)
        switches = self.rng.random(shape) < self.rng.random((_POOL, 1, shape[2])) ** 2
        high = (switches.cumsum(1) + self.rng.integers(2, size=(_POOL, 1, shape[2]))) % 2 == 1
        strength = self.rng.choice([1, 1, 0.5, 0.2], (_POOL, 1, 1)) * self.rng.uniform(
            0.7, 1, shape
        )
        rest = self.search.problem.rest_input
        return list(rest + strength * (np.where(high, self._high, self._low) - rest))

    def _improved(self, inputs: Inputs, target: np.ndarray, scale: float) -> Evaluation:
        """Lowers `_loss`. Near the least effort, a margin of a thousandth needs exact weights."""
        thoroughly, reach = bool(target.max(initial=0) < _ENOUGH), 1.0
        best = self._surrogate.evaluate(inputs, thoroughly)
        for _ in range(_ITERATIONS * (1 + thoroughly)):
            if self._late or not len(target) or not self._affords(2 * len(inputs)):
                break
            tried = self._surrogate.evaluate(self._step(best, target, scale, reach), thoroughly)
            gain = _loss(best, target, scale) - _loss(tried, target, scale)
            if abs(gain) < 1e-4:
                break
            best, reach = (tried, reach) if gain > 0 else (best, reach / 3)
        return best

    def _step(self, at: Evaluation, target: np.ndarray, scale: float, reach: float) -> Inputs:
        """Returns the inputs within `reach` half-ranges that are best if the gradients hold.

        The variables are those moves, each pair's shortfall, and the danger.
        """
        slopes, now = self._surrogate.gradients(at), at.inputs.ravel()
        low, high = (np.resize(side, now.size) for side in (self._low, self._high))
        half, pairs = (high - low) / 2 + 1e-100, len(slopes.pairs)
        matrix = np.block(
            [
                [slopes.ratios * half, np.eye(pairs, pairs + 1)],
                [
                    slopes.clearances * half,
                    np.eye(1, pairs + 1, pairs).repeat(len(slopes.places), 0),
                ],
            ]
        )
        offset = np.append((at.ratios - target)[slopes.pairs], at.clearances[slopes.places] - 1e-3)
        prices = np.append(np.full(pairs, _SHORTFALL_WEIGHT), _DANGER_WEIGHT)

        def cost(v: np.ndarray) -> tuple[float, np.ndarray]:
            moved = now + half * v[: now.size]
            return scale * moved @ moved + prices @ v[now.size :], np.append(
                2 * scale * moved * half, prices
            )

        moves = zip(
            ((low - now) / half).clip(-reach, 0), ((high - now) / half).clip(0, reach), strict=True
        )
        slack = np.append(-offset[:pairs], -offset[pairs:].min(initial=0)).clip(0)
        solved = scipy.optimize.minimize(
            cost,
            np.append(np.zeros(now.size), slack),
            jac=True,
            method="SLSQP",
            bounds=[*moves, *[(0, None)] * (pairs + 1)],
            constraints={
                "type": "ineq",
                "fun": lambda v: offset + matrix @ v,
                "jac": lambda _: matrix,
            },
            options={"maxiter": 40},
        )
        moved = now + half * np.nan_to_num(solved.x[: now.size])
        return moved.clip(low, high).reshape(at.inputs.shape)

    @staticmethod
    def _open(evaluation: Evaluation, ratio: float) -> int:
        return int((evaluation.ratios < ratio).sum())

    def _may_improve(self, evaluation: Evaluation, ratio: float) -> bool:
        hoped = self._open(evaluation, ratio), len(evaluation.inputs)
        if self.best is None or not self.best.separations:
            return self.best is None or hoped[0] < len(self.best.unseparated)
        shorter = not self.best.unseparated and hoped < (0, len(self.best.times))
        return hoped[0] < len(self.best.unseparated) or shorter

    def _certified(self, inputs: Inputs, hoped: int) -> Plan | None:
        """Certifies the inputs by boxes if they do what is hoped for, and else by zonotopes."""
        search, controls = self.search, Controls(inputs)
        plan = search.certifier.certify(self.scenario, controls, search.refine)
        if not search.relates or (plan is not None and len(plan.unseparated) <= hoped):
            return plan
        finer = search.relational.certify_finely(self.scenario, controls, hoped, self._certifying)
        return better(plan, finer)

    def _takes(self, plan: Plan | None) -> bool:
        """Says whether it separates as much as the best with less effort, and so replaces it."""
        assert self.best is not None
        if plan is None or len(plan.unseparated) > len(self.best.unseparated):
            return False
        cheaper = _effort(plan.inputs) < _effort(self.best.inputs)
        self.best = plan if cheaper else self.best
        return cheaper

    def _shrink(self) -> None:
        """Bisects on one factor for all inputs, with the certificate alone."""
        assert self.best is not None
        plan, fails, works = self.best, 0.0, 1.0
        certifier, controls = self.search.certifier_of(plan), controls_of(plan)
        for attempt in range(_SHRINKINGS):
            # After the gradients there is little left to gain, so the first try is close.
            factor = (fails + works) / 2 if attempt else 0.97
            scaled = controls._replace(inputs=(factor * plan.inputs).clip(self._low, self._high))
            if self._late:
                return
            taken = self._takes(certifier.certify(self.scenario, scaled, self.search.refine))
            fails, works = (fails, factor) if taken else (factor, works)


def _effort(inputs: np.ndarray) -> float:
    return float(np.square(inputs).sum())


def _loss(evaluation: Evaluation, target: np.ndarray, scale: float) -> float:
    shortfall = np.maximum(target - evaluation.ratios, 0).sum()
    danger = -evaluation.clearances.min(initial=0)
    return (
        scale * _effort(evaluation.inputs) + _SHORTFALL_WEIGHT * shortfall + _DANGER_WEIGHT * danger
    )
