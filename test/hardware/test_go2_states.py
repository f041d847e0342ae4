"""Which of a Go2's states are fit for a test."""

import math

import pytest

from afd_ros.hardware.go2_states import unfit


@pytest.mark.parametrize(
    ("state", "why"),
    [
        ((0, 2011, 0.32), "error_code 2011 (handstand). Return it to ordinary walking"),
        ((1, 2013, 0.32), "error_code 2013 (back flip). Let it finish"),
        ((3, 2017, 0.5), "error_code 2017 (on its hind legs). Return it"),
        ((0, 4242, 0.32), "error_code 4242 (unknown). Return it"),
        ((11, 0, 0.32), "mode 11 (front flip). Let it finish"),
        ((42, 100, 0.32), "mode 42 (unknown). Return it"),
        ((0, 100, 0.08), "body_height 0.08 m, and needs 0.2 m. Stand it up"),
        ((1, 0, math.nan), "body_height nan m"),
    ],
)
def test_a_state_that_is_not_walking_is_refused_by_name(state, why):
    assert why in unfit(*state)


@pytest.mark.parametrize(
    "state", [(0, 0), (1, 0), (3, 0), (0, 100), (0, 1013), (0, 1015), (0, 1017), (0, 2010)]
)
def test_a_walking_state_is_accepted(state):
    assert unfit(*state, 0.32) == ""
