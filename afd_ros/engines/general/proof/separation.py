"""Finds which pairs of modes a rollout's boxes tell apart, and when.

A step's box holds every reading that a mode can give for it. So if two modes' ranges of one output
are strictly disjoint, whichever is true gives a reading that the other cannot.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from jaxtyping import Bool, Float, Int

from afd_ros.engines.clearance import GEOMETRY_ERROR
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Pair, Separation

# An axis of length 2 has the lower and the upper bound. `pair` has the two modes of a pair.
ByPartner = Float[np.ndarray, "2 steps outputs modes partners"]
ByPair = Float[np.ndarray, "pair=2 2 steps outputs pairs"]
Gaps = Float[np.ndarray, "steps outputs pairs"]
Wraps = Bool[np.ndarray, " outputs"]


def separations(
    problem: Problem,
    names: tuple[str, ...],
    plain: Float[np.ndarray, "2 steps outputs modes"],
    refine: str = "never",
    pair_boxes: Callable[[], ByPartner] | None = None,
) -> tuple[list[Separation], list[Pair]]:
    """Returns the pairs that are separated, and those that are not.

    `refine` is "never", "always", or "open" for only the pairs that plain boxes leave open. A pair
    that needed `pair_boxes` keeps them, since the pruner must then hold the readings against those.
    """
    never = steps = plain.shape[1]
    first, second = _pairs_among(len(names))
    boxes = np.array([plain.take(first, -1), plain.take(second, -1)])
    gaps = _gaps(boxes, problem.wraps)
    step = _step_of_separation(gaps, problem.outliers)
    is_refined = np.zeros(len(first), bool)
    wanted = refine == "always" or (refine == "open" and never in step.tolist())
    # A pair's boxes trust every reading, so they allow no outlier.
    if wanted and pair_boxes is not None and not problem.outliers:
        by_partner = pair_boxes()
        own = np.array([by_partner[..., first, second], by_partner[..., second, first]])
        boxes = _within(own, boxes, problem.wraps)
        refined_gaps = np.maximum(gaps, _gaps(boxes, problem.wraps))
        refined_step = _step_of_separation(refined_gaps, 0)
        is_refined = (refined_step < step) & ((step == never) | (refine == "always"))
        step = np.where(is_refined, refined_step, step)
        gaps = np.where(is_refined, refined_gaps, gaps)

    # Each pair is reported with the output whose gap is the most noise bounds wide.
    pairs, outputs = np.arange(len(first)), list(problem.outputs)
    by_pair_and_output = gaps[np.minimum(step, steps - 1), :, pairs]
    best = (by_pair_and_output / problem.tolerance).argmax(axis=1)
    margins = by_pair_and_output[pairs, best].tolist()
    found, left_open = [], []
    for p, (i, j, k) in enumerate(zip(first.tolist(), second.tolist(), step.tolist(), strict=True)):
        if k == never:
            left_open.append((names[i], names[j]))
        else:
            kept = boxes[:, :, : k + 1, :, p] if is_refined[p] else None
            found.append(Separation((names[i], names[j]), k, outputs[best[p]], margins[p], kept))
    return found, left_open


@cache
def _pairs_among(modes: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(modes, 1)


def _within(own: ByPair, plain: ByPair, wraps: Wraps) -> ByPair:
    """Returns each pair's boxes cut down to the plain ones, so that they are never worse.

    Both hold the true reading, so their intersection does.
    """
    lower, upper = np.maximum(own[:, 0], plain[:, 0]), np.minimum(own[:, 1], plain[:, 1])
    # Two ranges of an angle may be whole turns apart, and then cannot be intersected.
    usable = ~wraps[:, None] & (lower <= upper)
    return np.where(usable[:, None], np.stack([lower, upper], axis=1), own)


def _gaps(boxes: ByPair, wraps: Wraps) -> Gaps:
    """Returns the distance between the two ranges, positive only if they are strictly disjoint.

    Rounding keeps the sign of one subtraction, so only angles need an allowance for it.
    """
    (my_lower, my_upper), (their_lower, their_upper) = boxes
    with np.errstate(invalid="ignore"):
        gaps = np.maximum(my_lower - their_upper, their_lower - my_upper)
        if wraps.any():
            # Two arcs of a circle are disjoint only if there is a gap after each.
            theirs_ahead = (their_lower - my_lower) % (2 * np.pi)
            after_mine = theirs_ahead - (my_upper - my_lower)
            after_theirs = 2 * np.pi - theirs_ahead - (their_upper - their_lower)
            error = GEOMETRY_ERROR * (1 + np.abs(my_lower) + np.abs(their_lower))
            gaps = np.where(wraps[:, None], np.minimum(after_mine, after_theirs) - error, gaps)
    return np.fmax(gaps, -np.inf)  # which NaN becomes


def _step_of_separation(gaps: Gaps, outliers: int) -> Int[np.ndarray, " pairs"]:
    """Returns the first step by which the wrong mode is surely rejected, or the number of steps.

    With q outliers that takes q + 1 readings that contradict it, and q more may be spoilt. So it
    is the step of the (2q + 1)th disjoint sample.
    """
    disjoint_so_far = (gaps > 0).any(axis=1).cumsum(axis=0)  # by step and pair
    return (disjoint_so_far <= 2 * outliers).sum(axis=0)
