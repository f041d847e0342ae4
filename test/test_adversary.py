"""Both promises, on whole problem files drawn at random. bench/adversary.py tries many more."""

import pytest

from adversary import BROKEN, attack
from support import slow


@pytest.mark.parametrize("seed", [1, 3, 4, 5, 6, *slow(0, 2)])
def test_no_promise_breaks_on_a_random_file(seed):
    counts = attack(seed, trials=16, relates=seed in (0, 2, 4))
    assert {kind: counts[kind] for kind in BROKEN} == dict.fromkeys(BROKEN, 0)
    assert counts["cut off"] >= 2
    assert counts["whole test"] >= 2
