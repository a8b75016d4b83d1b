"""The paper's two worked examples, number for number."""

import itertools

import numpy as np
import pytest
from helpers import DATA
from oracle import Code

from slnc.controller import InputError, plan, wiretap_sets
from slnc.controller.core import LinearCode, cai_yeung, fixed_dimension, inverse, make_field, raise_level, reduce_rate
from slnc.topologies import load

NETWORK = load(DATA / "paper-gf5.toml")
CODE = LinearCode.from_kernels(NETWORK, make_field(5), NETWORK.kernels)
Q2 = [[1, 1], [1, 0]]


def scripted(*values):
    queue = list(values)

    def choose(allowed):
        assert queue[0] in allowed
        return queue.pop(0)

    return choose


def as_exported(code, rate):
    export = plan(NETWORK).export()
    mode = {"rate": rate, "level": code.dimension - rate, "precoder": code.kernels["s"].tolist()}
    return Code(export | {"modes": [mode]})


def is_secure(code, rate):
    oracle, mode = as_exported(code, rate), (rate, code.dimension - rate)
    assert all(oracle.leak(mode, oracle.inputs(sink)) == rate for sink in NETWORK.sinks)
    return not any(oracle.leak(mode, edges) for edges in itertools.combinations(oracle.edges, mode[1]))


def test_primary_sets():
    assert wiretap_sets("paper", 1) == [["e1"], ["e2"], ["e3"], ["e4"], ["e9"]]
    pairs = [(1, 2), (1, 3), (1, 4), (1, 9), (2, 3), (2, 4), (3, 4), (4, 9)]
    assert wiretap_sets("paper", 2) == [[f"e{a}", f"e{b}"] for a, b in pairs]


def test_truncation_gives_the_papers_global_kernels():
    truncated = CODE.truncate(2)
    assert truncated.global_kernels.tolist() == [[0, 1], [1, 0], [1, 0], [0, 1], *[[1, 0]] * 4, *[[0, 0]] * 3]
    assert all(np.array_equal(truncated.kernels[v], CODE.kernels[v]) for v in ("v1", "v2", "v3", "v4"))
    assert is_secure(truncated.transform(inverse(CODE.field, np.array(Q2))), 1)


def test_raising_the_level():
    step = raise_level(CODE, Q2, 1, choose=scripted(2, 3))
    assert (step.sets + 1).tolist() == [[1, 2], [1, 3], [2, 4], [3, 4]]
    assert step.alpha.tolist() == [[1]] * 4
    assert step.beta.tolist() == [[1, 1]] * 4
    assert step.lambdas.tolist() == [2, 3, 3, 4]
    assert (step.c_star.tolist(), step.tau.tolist(), step.theta, step.c.tolist()) == ([2], [2] * 4, 3, [1])
    assert step.basis.T.tolist() == [[1, 1, 1], [1, 0, 0], [0, 0, 1]]


def test_exactly_0_and_1_are_secure_and_exactly_those_can_be_chosen():
    bases = {c: np.array([[1, 1, 0], [1, 0, 0], [c, 0, 1]]) for c in range(5)}
    assert [c for c in bases if is_secure(CODE.transform(inverse(CODE.field, bases[c])), 1)] == [0, 1]
    picks = (lambda allowed: int(allowed[0]), lambda allowed: int(allowed[-1]))
    assert {int(raise_level(CODE, Q2, 1, choose=pick).c[0]) for pick in picks} == {0, 1}


def test_fixed_dimension():
    assert CODE.global_kernels[[0, 1, 2, 3, 8]].tolist() == [[0, 1, 1], [1, 0, 1], [1, 0, 2], [0, 1, 2], [0, 0, 1]]
    basis = fixed_dimension(CODE, choose=scripted(1, 1, 0, 0, 1, 0, 0, 0, 1))
    assert basis.tolist() == [[1, 0, 0], [1, 1, 0], [0, 0, 1]]
    assert all(is_secure(CODE.transform(inverse(CODE.field, basis)), rate) for rate in (1, 2, 3))
    assert not is_secure(CODE, 1)


@pytest.mark.parametrize(("dimension", "rate"), [(3, 1), (3, 2), (2, 1), (3, 3)])
def test_cai_and_yeung(dimension, rate):
    code = CODE.truncate(dimension)
    assert is_secure(code.transform(inverse(code.field, cai_yeung(code, rate))), rate)


def test_rate_reduction_is_secure_along_the_vectors_that_qualify():
    precoder = inverse(CODE.field, np.array([[1, 0, 0], [1, 1, 0], [0, 0, 1]]))
    assert reduce_rate(CODE.field, precoder, 2).tolist() == precoder[[0, 2]].tolist()
    oracle = as_exported(CODE.transform(precoder), 2)
    outcomes = set()
    for along in itertools.product(range(5), repeat=3):
        spans = [[[1, 0, 0], *columns] for columns in oracle.carried((2, 1)).values()]
        qualifies = all(oracle.field.rank([*span, along]) > oracle.field.rank(span) for span in spans)
        if any(along[1:]):
            outcomes.add((qualifies, is_secure(CODE.transform(reduce_rate(CODE.field, precoder, 2, along)), 1)))
    assert (True, False) not in outcomes and {(True, True), (False, False)} <= outcomes
    with pytest.raises(InputError, match="outside the span"):
        reduce_rate(CODE.field, precoder, 2, [1, 0, 0])


@pytest.mark.parametrize("construction", [1, 2, 3, "universal"])
def test_every_construction_keeps_the_papers_kernels_though_gf5_is_below_the_bound(construction):
    export = plan(NETWORK, construction=construction).export()
    assert export["kernels"] == {"v1": [[1, 1]], "v2": [[1, 1]], "v3": [[4], [1]], "v4": [[1, 1]]}
    Code(export).check_by_brute_force()
