"""Where nodes go, and what the cables between the machines reveal. No machine is reached."""

import itertools
import random
from collections import Counter

import oracle
import pytest
from helpers import random_network

from slnc.controller import Emulation, InputError, plan
from slnc.controller.backends.mininet.cluster.placement import place
from slnc.controller.emulation.cables import cables
from slnc.topologies import load


def cut(network, placement):
    return sum(placement[edge.tail] != placement[edge.head] for edge in network.edges)


def test_a_long_network_is_cut_across_into_even_parts():
    network = plan("layered,3,40", construction="universal").code.network
    placement = place(network, list("abcd"), {})
    hosts = Counter(placement.values())
    assert len(hosts) == 4 and max(hosts.values()) <= 1.2 * len(network.nodes) / 4
    assert cut(network, placement) <= 4 * 3  # its three paths, cut three times, and one spare
    assert placement == place(network, list("abcd"), {})


def test_the_load_of_a_map_is_balanced_and_fewer_edges_cross_than_by_chance():
    network = plan("combination,8,3").code.network
    placement, rng = place(network, list("abc"), {}), random.Random(1)
    ports = Counter(placement[end] for edge in network.edges for end in (edge.tail, edge.head))
    assert max(ports.values()) <= 1.25 * 2 * len(network.edges) / 3
    assert cut(network, placement) < min(cut(network, {n: rng.choice("abc") for n in network.nodes}) for _ in range(50))


@pytest.mark.parametrize("seed", range(40))
def test_pins_hold_and_no_machine_idles_while_another_has_nodes_to_spare(seed, capfd):
    network, rng = random_network(seed), random.Random(seed)
    machines = list("abcdefghi")[: rng.randint(1, 9)]
    pins = {node: rng.choice(machines) for node in network.nodes if rng.random() < 0.3}
    placement = place(network, machines, pins)
    assert set(placement) == set(network.nodes) and set(placement.values()) <= set(machines)
    assert pins.items() <= placement.items()
    could_be_used = len(set(pins.values())) + len(network.nodes) - len(pins)
    assert len(set(placement.values())) == min(len(machines), could_be_used)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(25))
def test_a_cables_safe_level_is_the_least_from_which_no_mode_leaks(seed):
    made, rng = plan(random_network(seed), construction=["auto", "universal"][seed % 2]), random.Random(seed)
    code, placement = oracle.Code(made.export()), {node: rng.choice("abc") for node in made.code.network.nodes}
    reports = {tuple(cable["machines"]): cable for cable in cables(made, placement)}
    for pair in itertools.combinations("abc", 2):
        ends = {edge["id"]: {placement[edge["tail"]], placement[edge["head"]]} for edge in code.export["edges"]}
        crossing = [edge for edge in ends if ends[edge] == set(pair)]
        if not crossing:
            assert pair not in reports
            continue
        leaking = [level for rate, level in made.modes if code.leak((rate, level), crossing)]
        safe = [level for _, level in made.modes if all(level > other for other in leaking)]
        assert (reports[pair]["edges"], reports[pair]["safe_level"]) == (crossing, min(safe, default=None))


def test_a_cable_that_carries_every_edge_of_a_sink_is_never_safe_and_reads_its_answers():
    made = plan("paper")
    (cable,) = cables(made, {node: "far" if node == "t1" else "near" for node in load("paper").nodes})
    assert (cable["safe_level"], cable["exposed_sinks"]) == (None, ["t1"])
    (cable,) = cables(made, {node: "far" if node == "v3" else "near" for node in load("paper").nodes})
    assert (cable["safe_level"], cable["exposed_sinks"]) == (2, [])


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"machines": "-oProxyCommand=true"}, "cannot name a machine"),
        ({"machines": "a,$(true)"}, "cannot name a machine"),
        ({"machines": "a,,b"}, "cannot name a machine"),
        ({"machines": ""}, "cannot name a machine"),
        ({"machines": []}, "from 1 to 32"),
        ({"machines": [f"m{number}" for number in range(33)]}, "from 1 to 32"),
        ({"machines": 3}, "machines are names"),
        ({"machines": "a,a"}, "named twice"),
        ({"machines": "a=b"}, "no IP address"),
        ({"machines": "a", "ssh_config": "/no/such/file"}, "there is no file"),
        ({"machines": "a,b", "pins": {"s": "c"}}, "not one of a, b"),
        ({"machines": "a,b", "pins": {"nobody": "a"}}, "nobody"),
        ({"machines": "a,b", "pins": ["s=a"]}, "pins give nodes"),
        ({"pins": {"s": "a"}}, "name those with --machines"),
    ],
)
def test_bad_choices_are_refused_before_any_login(options, phrase, monkeypatch):
    monkeypatch.setattr(
        "slnc.controller.backends.mininet.cluster.ssh.start", lambda *_, **__: pytest.fail("ssh was started")
    )
    with pytest.raises(InputError, match=phrase):
        Emulation("paper", **options)


def test_the_picture_names_each_machine(cli, tmp_path):
    assert cli.here("draw", "paper", "--machines", "near,far", "--pin", "s=far").status == 0
    picture = (tmp_path / "network.svg").read_text()
    assert "on near" in picture and "on far" in picture
    cli.here("draw", "paper", "--machines", "near", "--pin", "s").refused(2, "NODE=MACHINE")
