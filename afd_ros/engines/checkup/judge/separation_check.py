"""Checks a test against the very mean speeds by which its plan tells the modes apart.

The judge's own rows are usually sharper, but only these are certain to have been enough.
"""

import numpy as np

from afd_ros.engines.checkup.contractor import Contractor
from afd_ros.engines.checkup.increments import travelled
from afd_ros.engines.checkup.judge.hypotheses import Hypothesis
from afd_ros.engines.checkup.proof.mean_speeds import (
    CHORD,
    Mean,
    TimeWindow,
    family_cell_batch,
    means_of,
)
from afd_ros.engines.plan_conformance import PlanConformance
from afd_ros.problem.plan import MEAN
from afd_ros.problem.verdict import Rejection


def broken(contractor: Contractor, conformance: PlanConformance) -> dict[Hypothesis, Rejection]:
    """Returns the hypotheses ruled out: each of their cells has a mean outside its range."""
    problem = contractor.problem
    if not conformance.followed:
        return {}
    cell_batch, by_mode = family_cell_batch(problem)
    own = {Hypothesis(mode): cells.listed for mode, cells in by_mode.items()}
    own |= {Hypothesis(mode, mild=True): cells.mild for mode, cells in by_mode.items()}
    means = means_of(problem, contractor.cascade, conformance.plan.inputs, cell_batch)
    measured = np.array([_measured(contractor, conformance, mean) for mean in means.means])
    missed, found = (measured < means.ranges[0]) | (measured > means.ranges[1]), {}
    for hypothesis, cells in own.items():
        if len(cells) and missed[cells].any(1).all():
            k = int(missed[cells].argmax(1).max())
            cell = cells[missed[cells, k].argmax()]
            time = conformance.start + means.means[k].window.end
            allowed = means.ranges[:, cell, k].tolist()
            found[hypothesis] = Rejection(hypothesis.mode, time, MEAN, float(measured[k]), *allowed)
    return found


def _measured(contractor: Contractor, conformance: PlanConformance, mean: Mean) -> float:
    """Returns the mean speed as measured.

    It is NaN unless each window has its checkpoints, from while the plan was known to be followed.
    """
    channel = contractor.cascade.channels[mean.channel]
    times, readings, ages, spoilt = contractor.checkpoints[mean.channel]
    too_old = (np.array(channel.ages) + 1e-9 < ages.T).any(1)
    times = times - conformance.start
    times = times[times + contractor.problem.timing.jitter <= conformance.followed_until + 1e-9]

    def speed(window: TimeWindow) -> float:
        ends = np.array([window.begin, window.end])
        first, last = at = np.searchsorted(times, ends, "right") - 1
        if first < 0 or (times[at] < ends - window.slack).any() or spoilt[first:last].any():
            return np.nan
        if np.diff(times[first : last + 1]).max() > window.slack or too_old[first : last + 1].any():
            return np.nan
        if mean.straight:
            return np.hypot(*(readings[last, :2] - readings[first, :2])) / (
                times[last] - times[first]
            )
        kept = [first]
        for k in range(first + 1, last + 1):
            if k == last or times[k] >= times[kept[-1]] + CHORD:
                kept.append(k)
        displacement = travelled(contractor.problem, channel, readings[kept]).distances
        return displacement[mean.distance, -1] / (times[last] - times[first])

    return speed(mean.window) - (speed(mean.minus) if mean.minus else 0.0)
