"""Packs a tree of arrays into one vector, to cross into and out of compiled code.

JAX takes longer over each array of a call than a small kernel takes for all its arithmetic. Packing
changes no value, since float64 holds every truth value and every count exactly.
"""

import itertools
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from afd_ros.engines.general.reach.box import AnyArray


class Layout:
    """Says where each array of a tree like `example` lies in the vector."""

    def __init__(self, example: Any) -> None:
        self.structure: Any = jax.tree.structure(example)
        leaves = jax.tree.leaves(example)
        self.types = [(leaf.shape, leaf.dtype) for leaf in leaves]
        ends = list(itertools.accumulate((leaf.size for leaf in leaves), initial=0))
        self.size = ends[-1]
        self._places = list(itertools.starmap(slice, itertools.pairwise(ends)))

    def packed(self, tree: Any, xp: Any = np) -> Float[AnyArray, " size"]:
        """Raises `TypeError` if the tree is not like the example. `xp` is `np` or `jnp`."""
        structure: Any
        leaves, structure = jax.tree.flatten(tree)
        arrays = list(map(xp.asarray, leaves))
        types = [(array.shape, array.dtype) for array in arrays]
        if types != self.types or structure != self.structure:
            raise TypeError(
                f"expected {self.structure} of {self.types}, got {structure} of {types}"
            )
        return xp.concatenate(arrays, axis=None, dtype=float)

    def unpacked(self, vector: Float[AnyArray, " size"]) -> Any:
        return self.structure.unflatten(
            vector[place].reshape(shape).astype(dtype, copy=False)
            for place, (shape, dtype) in zip(self._places, self.types, strict=True)
        )
