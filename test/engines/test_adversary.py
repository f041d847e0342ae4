"""Both promises, on whole problem files drawn at random. bench/adversary.py tries many more."""

import pytest

from support.baseline_adversary import attack_baseline
from support.checkup_adversary import attack_checkup
from support.flights import BROKEN
from support.general_adversary import attack
from support.problems import slow


@pytest.mark.parametrize("seed", [1, 6, *slow(0, 2, 3, 4, 5, 10, 11)])
def test_no_promise_breaks_on_a_random_file(seed):
    counts = attack(seed, trials=16, relates=seed in (0, 2, 4))
    assert {kind: counts[kind] for kind in BROKEN} == dict.fromkeys(BROKEN, 0)
    assert counts["cut off"] >= 2
    assert counts["whole test"] >= 2


@pytest.mark.parametrize("seed", [1, 8, 12, *slow(0, 2, 3, 4, 5, 18, 19, 20)])
def test_no_promise_breaks_on_a_random_checkup(seed):
    counts = attack_checkup(seed, trials=12)
    assert {kind: counts[kind] for kind in BROKEN} == dict.fromkeys(BROKEN, 0)
    assert counts["whole test"] >= 12
    assert counts["sized"] >= 4


@pytest.mark.parametrize("seed", slow(0, 1))
def test_a_baseline_keeps_a_wayward_body_in_its_space(seed):
    assert attack_baseline(seed, trials=5) == {"whole test": 5}
