"""Lists the ways in which a robot can have two faults at once."""

import itertools

from afd_ros.engines.checkup.judge.hypotheses import Hypotheses, Hypothesis
from afd_ros.problem.model import Problem, table
from afd_ros.problem.verdict import AND


def all_pairs(problem: Problem) -> Hypotheses:
    """Returns every two families, each at all of its sizes.

    Those that the sensors cannot see are among them, since a further round must be safe under them.
    """
    names = map(AND.join, itertools.combinations([*problem.modes, *problem.unseen], 2))
    return {
        Hypothesis(name): table(problem.mode(name).parameters.values())
        for name in names
        if problem.has_mode(name)
    }
