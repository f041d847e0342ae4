"""Defines the one decision that the protocol leaves open: which plan comes next, if any."""

from typing import NamedTuple, Protocol

from afd_ros.problem.errors import NoSafePlan
from afd_ros.problem.free_space import FreeSpace
from afd_ros.problem.geometry import Pose
from afd_ros.problem.plan import Belief, Plan


class Rounds(Protocol):
    """Gives a test its certified plans. `budget` is the seconds that a search may take, or None.

    `diagnosis.rounds.SeparatingRounds` tells modes apart. Another may go on with one mode left.
    """

    def prepare(self) -> None:
        """Compiles now, so that no later call has to."""

    def within(self, free_space: FreeSpace) -> "Rounds":
        """Returns the rounds that also keep to what a lidar has just seen to be free."""

    def first(self, origin: Pose, seed: int, budget: float | None) -> Plan:
        """Returns the plan of round 0, for a robot at `origin` on the map. Raises `NoSafePlan`."""

    def after(
        self, last: Plan, belief: Belief, elapsed: float, seed: int, budget: float | None
    ) -> Plan | str:
        """Returns the plan that starts from `belief` when the pause of `last` ends.

        That is `elapsed` seconds into the test. It has the same origin and the next `round`.

        Or else why the test ends here.

        It is asked only if `last` has a pause. Only a check-up's `belief` may have no mode.
        """


class Request(NamedTuple):
    """Asks for a first plan, or with `last` and `belief` for the one after `last`."""

    test: str
    seed: int
    budget: float | None
    origin: Pose
    last: Plan | None = None
    belief: Belief | None = None
    elapsed: float = 0.0
    free_space: FreeSpace | None = None


class Answer(NamedTuple):
    test: str
    result: Plan | str  # or why there is none


def answer(rounds: Rounds, request: Request) -> Answer:
    test, seed, budget, origin, last, belief, elapsed, free_space = request
    try:
        rounds = rounds.within(free_space) if free_space else rounds
        if last is None or belief is None:
            return Answer(test, rounds.first(origin, seed, budget))
        return Answer(test, rounds.after(last, belief, elapsed, seed, budget))
    except NoSafePlan as error:
        return Answer(test, str(error))
