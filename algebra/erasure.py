"""A systematic erasure code on payloads: any k of a group's k payloads and its repairs give back the rest.

Repair j is the sum over i of payload i times 1 / (i + (GROUP + j)) in GF(2^8), byte by byte. That is a
Cauchy matrix, so every square part of it is invertible.
"""

import functools
from collections.abc import Sequence

import numpy as np

from slnc.algebra import linear
from slnc.algebra.field import RFC_5510_POLYNOMIALS, Array, Field
from slnc.algebra.regions import RegionMatrix

GROUP = 100  # the most payloads in one
MOST_REPAIRS = 256 - GROUP


def repairs(payloads: Array, count: int) -> Array:
    """The first `count`, a row for each."""
    return _encoder(len(payloads), count).product(list(payloads[:, None]))[0]


def rebuild(payloads: Array, missing: Sequence[int], numbers: Sequence[int], repair_payloads: Array) -> Array:
    """The rows that are `missing`, and zero in `payloads`, from as many repairs with these `numbers`."""
    from_the_rest = repairs(payloads, max(numbers) + 1)[list(numbers)]
    from_the_missing = repair_payloads ^ from_the_rest
    unmixing = linear.inverse(_field(), _cauchy()[np.ix_(missing, numbers)])
    return RegionMatrix(_field(), unmixing).product(list(from_the_missing[:, None]))[0]


@functools.cache
def _field() -> Field:
    return Field(2**8, RFC_5510_POLYNOMIALS[2**8])


@functools.cache
def _cauchy() -> Array:
    sums = _field().add(np.arange(GROUP)[:, None], GROUP + np.arange(MOST_REPAIRS))
    return _field().divide(1, sums)


@functools.lru_cache(maxsize=64)
def _encoder(size: int, count: int) -> RegionMatrix:
    return RegionMatrix(_field(), _cauchy()[:size, :count])
