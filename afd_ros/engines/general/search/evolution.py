"""Improves manoeuvres by trial and selection, with the screening kernel alone.

With few inputs it does about as well as gradients, whose kernel takes longer to compile than all
the others together.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.search.descent import Candidates, Scores

Shares = Float[np.ndarray, "steps inputs"]  # -1 and 1 are an input's limits
MOST_INPUTS = 4  # with more, a random change is too seldom a good one
_GENERATIONS, _PATIENCE = 60, 12  # at most, and in a row without progress
_PROGRESS = 2e-3


def evolved(
    score: Callable[[Candidates], Scores],
    pool: Candidates,
    scores: Scores,
    rest: Float[np.ndarray, " inputs"],
    length: int,
    rng: np.random.Generator,
) -> tuple[Candidates, Scores]:
    """Returns the fittest after some generations, of up to `length` steps.

    Stops once one is solved.
    """
    size, record, idle = pool.inputs.shape[-1], np.inf, 0
    for _ in range(_GENERATIONS):
        if (scores.open == 0).any() or idle >= _PATIENCE:
            break
        parents = scores.loss.min(0).argsort(kind="stable")[
            (size * rng.random(size) ** 3).astype(int)
        ]
        children = [_mutated(pool.inputs[..., k], rest, length, rng) for k in parents.tolist()]
        offspring = Candidates(np.stack(children, -1), None)
        pool, scores = _fittest(offspring, score(offspring), pool, scores)
        least = float(scores.loss.min())
        record, idle = (least, 0) if least < record - _PROGRESS else (record, idle + 1)
    return pool, scores


def _fittest(
    offspring: Candidates, theirs: Scores, pool: Candidates, own: Scores
) -> tuple[Candidates, Scores]:
    """Keeps the candidates of least loss, and always the one that leaves the fewest pairs open.

    Children win ties, so that steps which do not count yet can drift.
    """
    inputs = np.concatenate([offspring.inputs, pool.inputs], -1)
    loss, still_open = (np.concatenate(both, -1) for both in zip(theirs[:2], own[:2], strict=True))
    order = loss.min(0).argsort(kind="stable")
    fewest = order[np.where(still_open < 0, np.inf, still_open).min(0)[order].argmin()]
    kept = order[: pool.inputs.shape[-1]]
    if fewest not in kept:
        kept[-1] = fewest
    return Candidates(inputs[..., kept], None), Scores(loss[:, kept], still_open[:, kept], None)


def _mutated(
    parent: Shares, rest: Float[np.ndarray, " inputs"], length: int, rng: np.random.Generator
) -> Shares:
    """Changes whole windows of steps, because a good manoeuvre has few phases."""
    child, (steps, inputs) = parent.copy(), parent.shape
    for _ in range(1 + (rng.random() < 0.3)):
        # Drawn beyond both ends, so that many windows reach one.
        first, last = np.sort(rng.integers(-length // 2, length + length // 2 + 1, 2))
        first = int(np.clip(first, 0, length - 1))
        window = slice(first, steps if last >= length else max(last, first + 1))
        k, kind = int(rng.integers(inputs)), rng.random()
        if kind < 0.25:
            child[window, k] = (-1.0, 1.0, rest[k])[rng.integers(3)]
        elif kind < 0.35:
            child[window] = np.where(rng.random(inputs) < 1 / 3, rest, rng.choice((-1, 1), inputs))
        elif kind < 0.7:
            child[window, k] += rng.standard_normal() * rng.choice((0.05, 0.2, 0.6))
        elif kind < 0.8:
            child[window, k] = rest[k] + (child[window, k] - rest[k]) * rng.uniform(0, 2)
        else:  # one phase gets a step longer, and another a step shorter
            order = np.arange(steps)
            child = child[np.insert(np.delete(order, rng.integers(length)), first, first)]
    return child.clip(-1, 1)
