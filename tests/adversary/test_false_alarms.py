"""The arithmetic of docs/verdicts.md, and the inequality behind it, checked where it can be enumerated."""

import itertools
import math

import numpy as np
import pytest

from slnc.controller.adversary import key_tests
from slnc.topologies.limits import MAX_CAPACITY


@pytest.mark.parametrize("chances", [(1 / 2, 1 / 2), (1 / 3, 1 / 3, 1 / 3), (256 / 257, 1 / 257)])
def test_fair_symbols_win_b_bits_no_more_often_than_the_bound_allows(chances):
    sequences = np.array(list(itertools.product(range(len(chances)), repeat=9)))
    counts = np.stack([(sequences == symbol).sum(axis=1) for symbol in range(len(chances))], axis=1)
    probabilities = np.array(chances)[sequences].prod(axis=1)
    won = key_tests._bits_won(counts, np.array(chances))
    assert 1 <= (probabilities * 2**won).sum() <= len(key_tests._PRIORS)
    assert won.max() > 5


def test_the_chances_of_a_false_alarm_add_up_to_less_than_one_in_a_billion():
    key_bytes, generations = 2**50, 2**46
    histograms = key_tests.MAX_POSITIONS + MAX_CAPACITY
    by_uniformity = histograms * len(key_tests._PRIORS) * 2.0**-key_tests.ALARM_BITS
    pieces = key_bytes / 16
    by_repeats = pieces * 2 * key_tests.MOST_REMEMBERED * 2.0**-key_tests.PIECE_BITS
    eliminations = 2 * generations + 2**31  # the second term for the runs at the start of each mode
    by_dependence = eliminations * 2.0**-key_tests.SPARE_BITS
    assert math.fsum([by_uniformity, by_repeats, by_dependence]) < 1e-13
