"""Chooses the searches that a plan is worth.

The cheapest goes first, and each other only if it may help.
"""

import time
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from afd_ros.engines.general.proof.certificate import Scenario
from afd_ros.engines.general.search.box_search import BoxSearch, better, open_among
from afd_ros.engines.general.search.sequence_search import SequenceSearch
from afd_ros.engines.general.search.shared_kernels import Search
from afd_ros.engines.open_pairs import inherent
from afd_ros.problem.plan import Pair, Plan


@dataclass
class Escalation:
    """Runs ever costlier searches for one plan.

    Afterwards `ratios` has how near each pair came in the sequence search, and `deferred` says
    whether the open pairs were left to a later round.
    """

    search: Search
    scenario: Scenario
    seed: int
    budget: float | None = None
    shorten: bool = False
    wanted: Collection[Pair] | None = None
    ratios: dict[Pair, float] = field(default_factory=dict)
    deferred: bool = False

    def __post_init__(self) -> None:
        self._deadline = None if self.budget is None else time.perf_counter() + self.budget
        self._rng = np.random.default_rng(self.seed)
        self._attempt = partial(BoxSearch, self.search, self.scenario, wanted=self.wanted)

    def run(self) -> Plan | None:
        # With a budget everything is compiled anyway, and gradients make more of the time.
        plan = self.evolved() if self.search.breeds and self.budget is None else None
        if plan is None and not self.search.certifier.starts_safe(self.scenario):
            return None
        return self._with_zonotopes(plan) if plan and self._settled(plan) else self.costly(plan)

    def costly(self, plan: Plan | None) -> Plan | None:
        """Returns the better of `plan` and what gradients and tighter sets find."""
        return self._with_zonotopes(better(self._descended(), plan, self.wanted))

    def evolved(self, hint: Plan | None = None) -> Plan | None:
        return self._attempt(self._rng, None, self.shorten, evolutionary=True, hint=hint).run()

    def _settled(self, plan: Plan) -> bool:
        """Says whether the costly searches can be spared."""
        as_listed = self.scenario.belief is self.search.listed_start
        if not open_among(plan, self.wanted) or (as_listed and self._nothing_to_gain(plan)):
            return True
        self.deferred = not self.search.small and self._a_later_round_will_do(plan)
        return self.deferred

    def _a_later_round_will_do(self, plan: Plan) -> bool:
        """Says whether the open pairs separate once the other modes are ruled out."""
        if not plan.separations or self.search.certifier.with_pause(self.scenario, plan) is None:
            return False
        survivors = self.search.among(self.scenario, {m for p in plan.unseparated for m in p})
        alone = Escalation(self.search, survivors, self.seed, wanted=plan.unseparated).evolved()
        return alone is not None and not open_among(alone, plan.unseparated)

    def _descended(self) -> Plan | None:
        deadline, budget = self._deadline, self.budget
        halfway = deadline and budget and deadline - budget / 2 if self.search.relates else None
        self._rng = np.random.default_rng(self.seed)
        return self._attempt(self._rng, deadline, self.shorten, halfway).run()

    def _with_zonotopes(self, plan: Plan | None) -> Plan | None:
        """Tries zonotopes on what boxes leave open, and then seeks the least effort if asked to."""
        search = self.search
        relating = search.relates and (
            search.always_relates or not (self.deferred or (plan and self._nothing_to_gain(plan)))
        )
        if not (relating or search.economises):
            return plan
        attempt = SequenceSearch(
            search, self.scenario, self._rng, self._deadline, plan, self.ratios
        )
        plan = attempt.separate() if relating else plan
        return attempt.economise() if search.economises else plan

    def _nothing_to_gain(self, plan: Plan) -> bool:
        counted = (p for p in plan.unseparated if self.wanted is None or p in self.wanted)
        return all(inherent(self.search.problem, pair) for pair in counted)
