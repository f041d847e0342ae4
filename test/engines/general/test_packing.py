"""Arrays cross into and out of compiled code as one vector, and come out as they went in."""

import jax
import numpy as np
import pytest

from afd_ros.engines.general.reach.box import Box
from afd_ros.engines.general.reach.compilation import Code

ODD = np.array([[np.nan, np.inf, -np.inf], [-0.0, 5e-324, np.nextafter(1, 2)]])
TREE = (
    Box(ODD, ODD.T[::-1]),
    {"count": np.array([-1, 2**53]), "none": None, "empty": np.zeros((0, 3))},
    np.array(True),
    np.array([[False], [True]]),
)


def _same():
    return lambda tree: tree


def test_every_bit_shape_and_type_survives_compiling_and_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("AFD_CACHE_DIR", str(tmp_path))
    for _ in range(2):
        found = Code(_same, (), "cpu")(TREE)
        assert jax.tree.structure(found) == jax.tree.structure(TREE)
        for own, given in zip(jax.tree.leaves(found), jax.tree.leaves(TREE), strict=True):
            assert (own.shape, own.dtype) == (given.shape, given.dtype)
            assert own.tobytes() == given.tobytes()
        monkeypatch.setattr(Code, "_compile", None)


@pytest.mark.parametrize(
    "other", [(ODD.T, np.array(1)), (ODD, np.array(1.5)), [ODD, np.array(1)], (np.array(1), ODD)]
)
def test_other_arguments_of_the_same_size_are_refused(other):
    (code := Code(_same, (), "cpu"))((ODD, np.array(1)))
    with pytest.raises(TypeError, match="expected"):
        code(other)
