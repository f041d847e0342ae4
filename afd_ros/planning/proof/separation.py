"""The certificate's second half: which pairs of modes its boxes tell apart, and when."""

from collections.abc import Callable
from functools import cache

import numpy as np
from jaxtyping import Bool, Float

from afd_ros.planning.proof.clearance import GEOMETRY_ERROR
from afd_ros.problem.model import Problem
from afd_ros.problem.plan import Pair, Separation

ByPartner = Float[np.ndarray, "2 steps outputs modes partners"]
Sides = Float[np.ndarray, "pair=2 2 steps outputs pairs"]
Gaps = Float[np.ndarray, "steps outputs pairs"]


def separations(
    problem: Problem,
    names: tuple[str, ...],
    plain: Float[np.ndarray, "2 steps outputs modes"],
    refine: str = "never",
    pair_boxes: Callable[[], ByPartner] | None = None,
) -> tuple[list[Separation], list[Pair]]:
    """The pairs that are separated, and those that are not.

    `refine` is "never", "always", or "open" for only the pairs that plain boxes leave open.
    """
    steps, (first, second) = plain.shape[1], _pairs_among(len(names))
    sides = np.array([plain[..., first], plain[..., second]])
    gaps = _gaps(sides, problem.wraps)
    step = _step_of_separation(gaps, problem.outliers)
    refined = np.zeros(len(first), bool)
    wanted = refine == "always" or (refine == "open" and steps in step)
    if wanted and pair_boxes is not None and not problem.outliers:
        boxes = pair_boxes()
        own = np.array([boxes[..., first, second], boxes[..., second, first]])
        sides = _within(own, sides, problem.wraps)
        refined_gaps = np.maximum(gaps, _gaps(sides, problem.wraps))
        sooner = _step_of_separation(refined_gaps, 0)
        refined = (sooner < step) & ((step == steps) | (refine == "always"))
        step, gaps = np.where(refined, sooner, step), np.where(refined, refined_gaps, gaps)

    at_step = gaps[np.minimum(step, steps - 1), :, np.arange(len(first))]
    best = (at_step / problem.tolerance).argmax(1)
    margins, outputs = at_step[np.arange(len(first)), best].tolist(), list(problem.outputs)
    found, open_pairs = [], []
    for p, (i, j, k) in enumerate(zip(first.tolist(), second.tolist(), step.tolist(), strict=True)):
        if k == steps:
            open_pairs.append((names[i], names[j]))
        else:
            kept = sides[:, :, : k + 1, :, p] if refined[p] else None
            found.append(Separation((names[i], names[j]), k, outputs[best[p]], margins[p], kept))
    return found, open_pairs


@cache
def _pairs_among(modes: int) -> tuple[np.ndarray, ...]:
    return np.triu_indices(modes, 1)


def _within(own: Sides, plain: Sides, wraps: Bool[np.ndarray, " outputs"]) -> Sides:
    """Each pair's boxes cut down to the plain ones, so that they are never worse."""
    both = np.stack([np.maximum(own, plain)[:, 0], np.minimum(own, plain)[:, 1]], axis=1)
    # Two ranges of an angle may be whole turns apart, and then cannot be intersected.
    return np.where(~wraps[:, None] & (both[:, :1] <= both[:, 1:]), both, own)


def _gaps(sides: Sides, wraps: Bool[np.ndarray, " outputs"]) -> Gaps:
    """The distance between the two ranges, positive only if they are strictly disjoint."""
    mine, theirs = sides
    with np.errstate(invalid="ignore"):
        gaps = np.maximum(mine[0] - theirs[1], theirs[0] - mine[1])
        if wraps.any():
            ahead = (theirs[0] - mine[0]) % (2 * np.pi)
            around = np.minimum(
                ahead - (mine[1] - mine[0]), 2 * np.pi - ahead - (theirs[1] - theirs[0])
            )
            error = GEOMETRY_ERROR * (1 + np.abs(mine[0]) + np.abs(theirs[0]))
            gaps = np.where(wraps[:, None], around - error, gaps)
    return np.where(np.isnan(gaps), -np.inf, gaps)


def _step_of_separation(gaps: Gaps, outliers: int) -> np.ndarray:
    """By pair; the number of steps if never. Of 2q + 1 separated samples, q outliers still leave
    q + 1 that contradict the wrong mode."""
    return ((gaps > 0).any(1).cumsum(0) <= 2 * outliers).sum(0)
