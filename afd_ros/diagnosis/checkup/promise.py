"""Holds a test against the very means by which its plan tells the modes apart.

The judge's own rows are usually sharper, but only these are certain to have been enough.
"""

import numpy as np

from afd_ros.diagnosis.checkup.suspects import Suspect
from afd_ros.diagnosis.promise import Promise
from afd_ros.planning.proof.checkup.means import CHORD, Mean, Window, lanes_of_families, means_of
from afd_ros.problem.plan import MEAN
from afd_ros.problem.verdict import Rejection
from afd_ros.travel.evidence import Evidence
from afd_ros.travel.gauging import travelled


def broken(evidence: Evidence, promise: Promise) -> dict[Suspect, Rejection]:
    """Returns the suspects that are ruled out: each of their cells has a mean outside its range."""
    problem = evidence.problem
    if not promise.followed:
        return {}
    lanes, by_mode = lanes_of_families(problem)
    own = {Suspect(mode): cells.listed for mode, cells in by_mode.items()}
    own |= {Suspect(mode, mild=True): cells.mild for mode, cells in by_mode.items()}
    means = means_of(problem, evidence.chain, promise.plan.inputs, lanes)
    measured = np.array([_measured(evidence, promise, mean) for mean in means.means])
    missed, found = (measured < means.ranges[0]) | (measured > means.ranges[1]), {}
    for suspect, cells in own.items():
        if len(cells) and missed[cells].any(1).all():
            k = int(missed[cells].argmax(1).max())
            cell = cells[missed[cells, k].argmax()]
            time = promise.start + means.means[k].window.end
            allowed = means.ranges[:, cell, k].tolist()
            found[suspect] = Rejection(suspect.mode, time, MEAN, float(measured[k]), *allowed)
    return found


def _measured(evidence: Evidence, promise: Promise, mean: Mean) -> float:
    """NaN unless each window has its checkpoints, from while the plan was known to be followed."""
    gauge = evidence.chain.gauges[mean.gauge]
    times, readings, ages, spoilt = evidence.checkpoints[mean.gauge]
    too_old = (np.array(gauge.ages) + 1e-9 < ages.T).any(1)
    times = times - promise.start
    times = times[times + evidence.problem.timing.jitter <= promise.followed_until + 1e-9]

    def speed(window: Window) -> float:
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
        gone = travelled(evidence.problem, gauge, readings[kept]).distances
        return gone[mean.distance, -1] / (times[last] - times[first])

    return speed(mean.window) - (speed(mean.less) if mean.less else 0.0)
