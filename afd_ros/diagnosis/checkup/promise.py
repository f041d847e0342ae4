"""Holds a test against the very means by which its plan tells the modes apart.

The judge's own rows are usually sharper, but only these are certain to have been enough.
"""

import numpy as np

from afd_ros.diagnosis.promise import Promise
from afd_ros.planning.proof.checkup.means import CHORD, Mean, Window, cells_of, lanes_of, means_of
from afd_ros.problem.plan import MEAN
from afd_ros.problem.verdict import Rejection
from afd_ros.travel.evidence import Evidence
from afd_ros.travel.gauging import travelled


def broken(evidence: Evidence, promise: Promise) -> list[Rejection]:
    """Of each mode whose listed sizes are ruled out: every cell has a mean outside its range."""
    problem = evidence.problem
    if not promise.followed:
        return []
    lanes, own = lanes_of(problem, {k: cells_of(problem, m) for k, m in problem.modes.items()})
    means = means_of(problem, evidence.chain, promise.plan.inputs, lanes)
    measured = np.array([_measured(evidence, promise, mean) for mean in means.means])
    missed, found = (measured < means.ranges[0]) | (measured > means.ranges[1]), []
    for mode, cells in own.items():
        if missed[cells].any(1).all():
            k = int(missed[cells].argmax(1).max())
            cell = cells[missed[cells, k].argmax()]
            time = promise.start + means.means[k].window.end
            allowed = means.ranges[:, cell, k].tolist()
            found.append(Rejection(mode, time, MEAN, float(measured[k]), *allowed))
    return found


def _measured(evidence: Evidence, promise: Promise, mean: Mean) -> float:
    """NaN unless each window has its checkpoints, from while the plan was known to be followed."""
    times, readings, spoilt = evidence.checkpoints[mean.gauge]
    times = times - promise.start
    times = times[times + evidence.problem.timing.jitter <= promise.followed_until + 1e-9]

    def speed(window: Window) -> float:
        ends = np.array([window.begin, window.end])
        first, last = at = np.searchsorted(times, ends, "right") - 1
        if first < 0 or (times[at] < ends - window.slack).any() or spoilt[first:last].any():
            return np.nan
        if np.diff(times[first : last + 1]).max() > window.slack:
            return np.nan
        kept = [first]
        for k in range(first + 1, last + 1):
            if k == last or times[k] >= times[kept[-1]] + CHORD:
                kept.append(k)
        gone = travelled(evidence.problem, evidence.chain.gauges[mean.gauge], readings[kept])
        return gone[mean.distance, -1] / (times[last] - times[first])

    return speed(mean.window) - (speed(mean.less) if mean.less else 0.0)
