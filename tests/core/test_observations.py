"""What `status` says of damaged networks, against the definition; and the algorithms' refusals."""

import itertools

import pytest
from helpers import random_network
from oracle import Code

from slnc.controller import InputError, plan
from slnc.controller.core import LinearCode, cai_yeung, make_field, primary_sets, raise_level, reduce_rate
from slnc.controller.core.observations import leak
from slnc.controller.core.primary_sets import Budget
from slnc.topologies import load


@pytest.mark.parametrize("construction", ["2", "universal"])
def test_the_leak_of_any_edges(construction):
    made = plan("paper", construction=construction)
    code = Code(made.export())
    for mode, edges in itertools.product(made.modes, itertools.combinations([0, 1, 4, 8, 9], 2)):
        assert leak(made.code, made.family, mode, edges) == code.leak(mode, [code.edges[edge] for edge in edges])


@pytest.mark.parametrize("seed", range(5))
def test_an_edge_survives_while_all_that_it_depends_on_does(seed):
    made = plan(random_network(seed))
    code = Code(made.export())

    def survives(edge, down):
        return edge != down and all(survives(feeding, down) for feeding in code.terms(edge) or ())

    for number, down in enumerate(code.edges):
        assert made.failures.surviving({number}) == {at for at, e in enumerate(code.edges) if survives(e, down)}


@pytest.mark.parametrize(
    ("call", "phrase"),
    [
        (lambda made: cai_yeung(made.code, 4), "from 0 to the code's dimension, 3, not 4"),
        (lambda made: made.code.truncate(0), "from 1 to 3, not 0"),
        (lambda made: raise_level(made.code, [[1, 0, 0], [0, 1, 0], [0, 0, 1]], 1), "3"),
        (lambda made: reduce_rate(made.code.field, made.family.transformation(made.modes[0]), 2), "1 rows, not 2"),
        (lambda made: primary_sets(made.code.network, 2, Budget(sets=11, visits=1000)), "more than 11 wiretap sets"),
        (lambda made: LinearCode.from_kernels(load("paper"), 5, {}), r"make_field\(q\) or galois.GF\(q\)"),
        (lambda made: plan("layered,16,2").verify(second_opinion=True), "past the limit"),
    ],
)
def test_what_is_out_of_range_is_refused_with_the_range(call, phrase):
    with pytest.raises(InputError, match=phrase):
        call(plan("paper"))


def test_a_prime_field_from_galois_is_slncs_own():
    import galois

    made = plan("paper", field=11)
    assert LinearCode.from_kernels(made.code.network, galois.GF(11), made.code.kernels).field is make_field(11)


def test_a_long_explanation_is_cut_short(cli):
    steps = cli.here("plan", "layered,3,20", "--explain", "--json").json["steps"]
    assert "   ..." in steps and len(steps) < 200
