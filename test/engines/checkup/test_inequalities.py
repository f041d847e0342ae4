"""Narrowing by inequalities, against closed forms and against points that are known to fit."""

import numpy as np
import pytest

from afd_ros.engines.checkup.inequalities import Broken, Rows, narrowed_jointly, swept


def whole(symbols):
    return np.outer([-1.0, 1.0], np.ones(symbols))


def test_out_and_back_gives_a_size_that_neither_move_gives_alone():
    bias_and_size = np.array([[1.0, 1.0], [1.0, -1.0]])
    rows = Rows(np.array([0.2, -0.2]), bias_and_size, np.array([0.05, 0.05]))
    assert np.ptp(swept(rows, whole(2))[:, 1]) > 0.3
    assert narrowed_jointly(rows, whole(2), [1])[:, 1] == pytest.approx([0.15, 0.25], abs=1e-6)


def test_rows_that_each_fit_and_cannot_all_fit_are_broken():
    slopes = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0], [-1.0, 0.0, 1.0]]).T
    rows = Rows(np.full(3, 0.011), slopes, np.full(3, 0.01))
    assert not isinstance(swept(rows, whole(3)), Broken)
    assert isinstance(narrowed_jointly(rows, whole(3), []), Broken)


@pytest.mark.parametrize("seed", range(10))
def test_a_point_that_fits_every_row_at_its_very_edge_is_kept(seed):
    rng = np.random.default_rng(seed)
    true, slopes, slack = rng.uniform(-1, 1, 5), rng.normal(size=(5, 200)), rng.uniform(0.1, 1, 200)
    rows = Rows(true @ slopes + slack * rng.choice([-1, 1], 200) * (1 - 1e-12), slopes, slack)
    lower, upper = narrowed_jointly(rows, whole(5), range(5))
    assert (lower <= true).all() and (true <= upper).all() and (upper - lower < 1e-3).all()
