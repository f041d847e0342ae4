"""Certifies with zonotopes, for tighter boxes and tubes and for separation by whole sequences."""

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np

from afd_ros.engines.general.proof.certificate import Bounds, Certifier, Found, Scenario
from afd_ros.engines.general.proof.hyperplanes import earliest_sums
from afd_ros.engines.general.proof.kernel_spec import Controls
from afd_ros.engines.general.proof.measurement_sequences import (
    PieceInputs,
    SequenceRollout,
    Sequences,
    Splits,
)
from afd_ros.engines.general.proof.work_budget import WorkBudget
from afd_ros.engines.general.reach.zonotope import meet
from afd_ros.problem import size_limits
from afd_ros.problem.plan import SUM, Plan, Separation

_ROLLOUTS = 2  # that a certificate usually takes
_MOST_CELLS = 200  # cells, over all modes


class RelationalCertifier(Certifier):
    """Certifies open-loop plans with zonotopes as well as boxes.

    All that the boxes prove still holds, since each is only ever cut down.
    """

    _splits: Splits

    @cached_property
    def rollout(self) -> SequenceRollout:
        return SequenceRollout(self._problem, self._spec)

    def with_cells(self, splits: Splits) -> "RelationalCertifier":
        other = copy.copy(self)
        other._splits, other.rollout = splits, self.rollout
        return other

    def certify_finely(
        self, scenario: Scenario, controls: Controls, hoped: int, budget: WorkBudget
    ) -> Plan | None:
        """Cuts the modes into ever more cells, until only `hoped` pairs are open."""
        modes, steps, best = scenario.belief.modes, len(controls.inputs), None
        splits = np.ones(scenario.belief.bounds[:, 0].shape, int)
        inputs = self._inputs(super()._bounds(scenario, controls, 0))
        while budget.affords(_ROLLOUTS * self.rollout.cost(splits.prod(1).sum(), steps)):
            plan = self.with_cells(splits).certify(scenario, controls, "never")
            if plan is not None and (best is None or len(plan.unseparated) < len(best.unseparated)):
                best = plan
            if best is not None and len(best.unseparated) <= hoped:
                return best
            whole = plan is not None and len(plan.times) == len(controls.inputs)
            unresolved = (
                {name for pair in plan.unseparated for name in pair} if plan and whole else modes
            )
            coarse = [
                i
                for i, n in enumerate(modes)
                if n in unresolved and splits[i].prod() < size_limits.CELLS
            ]
            ranges = (np.ptp(scenario.belief.bounds[coarse], axis=1) > 0).sum() + len(coarse)
            if not coarse or not budget.affords(self.rollout.cost(int(ranges), steps)):
                return best
            finer = self.rollout.finer(scenario.belief, splits, inputs, coarse)
            if (finer == splits).all() or finer.prod(1).sum() > _MOST_CELLS:
                return best
            splits = finer
        return best

    def sequences(self, scenario: Scenario, controls: Controls) -> Sequences:
        found = self._bounds(scenario, controls, 0).sequences
        assert found is not None
        return found

    @staticmethod
    def _inputs(bounds: Bounds) -> PieceInputs:
        return bounds.inputs[..., 0]  # in open loop, every mode gets the same

    def _bounds(self, scenario: Scenario, controls: Controls, resting: int) -> Bounds:
        boxes = super()._bounds(scenario, controls, resting)
        found = self.rollout(scenario.belief, self._splits, self._inputs(boxes))
        # Two ranges of an angle may be whole turns apart, so there the narrower is taken.
        with np.errstate(invalid="ignore"):
            narrower = np.ptp(found.outputs, axis=0) < np.ptp(boxes.outputs, axis=0)
        angles = np.where(narrower, found.outputs, boxes.outputs)
        return replace(
            boxes,
            outputs=np.where(
                self._problem.wraps[:, None], angles, meet(boxes.outputs, found.outputs)
            ),
            swept=meet(boxes.swept, found.swept[:, :, :, list(self._spec.watched)]),
            states=None if boxes.states is None else meet(boxes.states, found.swept),
            sequences=found,
        )

    def _separations(
        self, scenario: Scenario, controls: Controls, bounds: Bounds, refine: str
    ) -> Found:
        """Finds the pairs that are separated.

        A pair gets sums if its boxes never part, or part later than all the others need.
        """
        by_boxes, left = super()._separations(scenario, controls, bounds, "never")
        if self._problem.outliers:  # a single outlier can make a sum anything
            return by_boxes, left
        assert bounds.sequences is not None
        by_mode = dict(zip(scenario.belief.modes, bounds.sequences.measurements, strict=True))
        proofs = {separation.modes: separation for separation in by_boxes}
        needed = 0
        for pair in [*left, *sorted(proofs, key=lambda pair: -proofs[pair].step)]:
            steps = proofs[pair].step if pair in proofs else len(controls.inputs)
            both = by_mode[pair[0]], by_mode[pair[1]]
            if steps > needed and (sums := earliest_sums(both, steps, self._problem.wraps)):
                step, margin = len(sums.reference) - 1, float(sums.gaps.min())
                proofs[pair] = Separation(pair, step, SUM, margin, sums=sums)
            needed = max(needed, proofs[pair].step if pair in proofs else 0)
        return list(proofs.values()), [pair for pair in left if pair not in proofs]

    def _plan(
        self,
        scenario: Scenario,
        controls: Controls,
        bounds: Bounds,
        found: Found,
        clearance: np.ndarray,
    ) -> Plan:
        return replace(
            super()._plan(scenario, controls, bounds, found, clearance), cells=self._splits
        )
