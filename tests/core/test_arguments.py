"""The exported algorithms take any kind of matrix, and refuse what breaks their preconditions."""

import itertools

import galois
import numpy as np
import pytest
from helpers import DATA
from oracle import Code, SlowField

from slnc.controller import InputError, plan
from slnc.controller.core import (
    LinearCode,
    cai_yeung,
    fixed_dimension,
    inverse,
    jaggi_sanders,
    make_field,
    primary_sets,
    raise_level,
    reduce_rate,
)
from slnc.topologies import load

NETWORK = load(DATA / "paper-gf5.toml")
FIELD, SLOW = make_field(5), SlowField(5, None)
CODE = LinearCode.from_kernels(NETWORK, FIELD, NETWORK.kernels)
UNDECODABLE = LinearCode.from_kernels(NETWORK, FIELD, {**NETWORK.kernels, "v4": [[1, 0]]})
Q2, IDENTITY = [[1, 1], [1, 0]], [[1, 0], [0, 1]]
SQUARES = [[[a, b], [c, d]] for a, b, c, d in itertools.product(range(5), repeat=4)]
KINDS = {
    "lists": list,
    "tuples": lambda rows: tuple(map(tuple, rows)),
    "bytes": lambda rows: np.array(rows, np.uint8),
    "floats": lambda rows: np.array(rows, float),
    "galois": lambda rows: galois.GF(5)(rows),
    "galois rows": lambda rows: list(galois.GF(5)(rows)),
}


def inverse_by_formula(matrix):
    """Of a 2 x 2 matrix over GF(5); None if it is singular."""
    (a, b), (c, d) = matrix
    if (a * d - b * c) % 5 == 0:
        return None
    scale = pow(a * d - b * c, -1, 5)
    return [[entry * scale % 5 for entry in row] for row in ((d, -b), (-c, a))]


def leaks(export, precoder, rate):
    """Whether any r edges learn anything, when the precoder stands before the first rows of the source's kernel."""
    level = len(precoder) - rate
    to_the_edges = SLOW.times(precoder, NETWORK.kernels["s"][: len(precoder)])
    code = Code(export | {"modes": [{"rate": rate, "level": level, "precoder": to_the_edges}]})
    return any(code.leak((rate, level), edges) for edges in itertools.combinations(code.edges, level))


def test_inverse_on_every_2_by_2_matrix():
    for matrix in SQUARES:
        if (expected := inverse_by_formula(matrix)) is None:
            with pytest.raises(InputError, match="singular"):
                inverse(field=FIELD, matrix=matrix)
        else:
            assert inverse(field=FIELD, matrix=matrix).tolist() == expected


def test_raise_level_takes_exactly_the_secure_q_and_keeps_them_secure():
    export, outcomes = plan(NETWORK).export(), set()
    for basis in SQUARES:
        precoder = inverse_by_formula(basis)
        fault = "singular" if precoder is None else "insecure" if leaks(export, precoder, 1) else None
        outcomes.add(fault)
        if fault:
            with pytest.raises(InputError, match=fault):
                raise_level(CODE, basis, 1)
        else:
            assert not leaks(export, inverse(FIELD, raise_level(CODE, basis, 1).basis).tolist(), 1)
    assert outcomes == {"singular", "insecure", None}


@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_every_kind_of_matrix(kind):
    field, kernels = galois.GF(5), {name: kind(kernel) for name, kernel in NETWORK.kernels.items()}
    results = [
        (inverse(field, kind(Q2)), [[0, 1], [1, 4]]),
        (reduce_rate(field, kind(Q2), 1), [[1, 0]]),
        (reduce_rate(field, kind(Q2), 1, along=kind([[1, 1]])[0]), [[0, 4]]),
        (raise_level(CODE, kind(Q2), 1).basis[:2, :2], Q2),
        (CODE.transform(kind([[0, 1, 0]])).kernels["s"], [NETWORK.kernels["s"][1]]),
        (LinearCode(NETWORK, field, kernels).global_kernels[:2], [[0, 1, 1], [1, 0, 1]]),
        (LinearCode.from_kernels(NETWORK, field, kernels).global_kernels[:2], [[0, 1, 1], [1, 0, 1]]),
    ]
    for result, expected in results:
        assert type(result) is np.ndarray and result.tolist() == expected


def test_numpys_integers_galois_fields_and_sets_as_lists():
    assert make_field(np.int64(5)) is FIELD
    assert jaggi_sanders(NETWORK, galois.GF(5)).field is FIELD
    sets = [each.tolist() for each in primary_sets(NETWORK, np.int64(2))]
    assert fixed_dimension(CODE, sets).tolist() == fixed_dimension(CODE).tolist()
    assert raise_level(CODE, Q2, np.int64(1), sets).basis.tolist() == raise_level(CODE, Q2, 1).basis.tolist()


REFUSED = [
    (lambda: inverse(FIELD, [[1, 0, 0], [0, 1, 0]]), "must be 2 x 2, but it is 2 x 3"),
    (lambda: inverse(FIELD, [[1, 0], [1]]), "rows of one length"),
    (lambda: inverse(FIELD, 3), "must be a matrix"),
    (lambda: inverse(FIELD, [[5]]), "from 0 to 4"),
    (lambda: inverse(FIELD, [[-1]]), "from 0 to 4"),
    (lambda: inverse(FIELD, [[1.5]]), "whole numbers"),
    (lambda: inverse(FIELD, [[float("inf")]]), "whole numbers"),
    (lambda: inverse(5, Q2), r"make_field\(q\)"),
    (lambda: inverse(FIELD, galois.GF(2)(Q2)), "another field"),
    (lambda: inverse(FIELD, list(galois.GF(2)(Q2))), "another field"),
    (lambda: make_field("5"), "order must be a whole number"),
    (lambda: make_field([5]), "order must be a whole number"),
    (lambda: jaggi_sanders("paper", FIELD), "must be a Network"),
    (lambda: jaggi_sanders(NETWORK, 5), r"make_field\(q\)"),
    (lambda: primary_sets("paper", 1), "must be a Network"),
    (lambda: primary_sets(NETWORK, -1), "0 or more"),
    (lambda: primary_sets(NETWORK, 1.5), "level must be a whole number"),
    (lambda: cai_yeung(NETWORK, 1), "must be a LinearCode"),
    (lambda: cai_yeung(CODE, 1.5), "rate must be a whole number"),
    (lambda: cai_yeung(UNDECODABLE, 1), 'sink "t2" cannot decode'),
    (lambda: fixed_dimension(NETWORK), "must be a LinearCode"),
    (lambda: fixed_dimension(UNDECODABLE), 'sink "t2" cannot decode'),
    (lambda: fixed_dimension(CODE, primary_sets(NETWORK, 1)), "each size from 0 to 2"),
    (lambda: fixed_dimension(CODE, [[[]], [[0]], [[0, 11]]]), r"sets\[2\]"),
    (lambda: fixed_dimension(CODE, [[[]], [["e1"]], [[0, 1]]]), r"sets\[1\]"),
    (lambda: fixed_dimension(CODE, choose=lambda allowed: 0), "returned 0, which is ruled out"),
    (lambda: raise_level(UNDECODABLE, Q2, 1), 'sink "t2" cannot decode'),
    (lambda: raise_level(CODE, IDENTITY, 1), r'insecure at \(1, 1\): tapping "e2" leaks 1'),
    (lambda: raise_level(CODE, [[1, 1], [1]], 1), "rows of one length"),
    (lambda: raise_level(CODE, Q2, "1"), "rate must be a whole number"),
    (lambda: raise_level(CODE, Q2, 1, primary_sets(NETWORK, 1)), "each size from 0 to 2"),
    (lambda: reduce_rate(FIELD, [[1, 1], [2, 2]], 1), "must be independent"),
    (lambda: reduce_rate(FIELD, [[1, 7], [2, 2]], 1), "from 0 to 4"),
    (lambda: reduce_rate(FIELD, Q2, 1.5), "rate must be a whole number"),
    (lambda: LinearCode(NETWORK, FIELD, {**NETWORK.kernels, "v4": [[1, 5]]}), '"v4".* from 0 to 4'),
    (lambda: LinearCode(NETWORK, FIELD, {"s": NETWORK.kernels["s"]}), "has no kernel"),
    (lambda: LinearCode.from_kernels("paper", FIELD, {}), "must be a Network"),
    (lambda: LinearCode.from_kernels(NETWORK, FIELD, [Q2]), "must be a dictionary"),
    (lambda: LinearCode.from_kernels(NETWORK, FIELD, NETWORK.kernels, 0), "1 or more"),
    (lambda: CODE.transform([[1, 0, 0], [1]]), "rows of one length"),
    (lambda: CODE.truncate(1.5), "dimension must be a whole number"),
    (lambda: CODE.received_by("t9"), 'no node "t9"'),
]


@pytest.mark.parametrize(("call", "phrase"), REFUSED, ids=[phrase for _, phrase in REFUSED])
def test_a_broken_precondition_is_named(call, phrase):
    with pytest.raises(InputError, match=phrase):
        call()
