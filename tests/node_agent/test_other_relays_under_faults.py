"""Lanes, random relays and users' relays, on links that misbehave: a sink never delivers what was not sent."""

import functools

import networkx as nx
import pytest
from faulty_network import FILE, LINK_FAULTS, FaultyNetwork

from slnc.controller import plan
from slnc.node_agent.protocol.user_code import SourceFile, UserCode, UserCodeError

HONEST = "return outputs"


@functools.cache
def planned(name):
    if name == "lanes":
        links = [("s", "a", 30), ("s", "b", 10), ("a", "b", 20), ("a", "t", 10), ("b", "t", 30)]
        graph = nx.DiGraph([(tail, head, {"bw": bw}) for tail, head, bw in links])
        return plan(graph, source="s", sinks=["t"], directed=True, unit=10, for_level=0)
    return plan("paper", scheme=name)


def send(network, count):
    for number in range(count):
        network.send(150)
        if number % 4 == 0:
            network.wait()
    network.settle()


def is_in_order_among(delivered, sent):
    rest = iter(sent)
    return all(packet in rest for packet in delivered)


@pytest.mark.parametrize("repair", [0, 50])
@pytest.mark.parametrize("has_own_relays", [False, True])
@pytest.mark.parametrize("name", ["coded", "lanes", "rlnc"])
def test_faults_may_cost_packets_but_change_none_and_all_arrive_once_they_end(name, has_own_relays, repair, relay):
    made = planned(name)
    relays = {node: relay(HONEST) for node in made.links.nodes if has_own_relays and made.links.role(node) == "relay"}
    with FaultyNetwork((2, 0), made, faults=LINK_FAULTS, repair=repair, relays=relays) as network:
        send(network, 40)
        send(network, 10)
        for sink in made.links.sinks:
            assert is_in_order_among(network.delivered(sink), network.packets)
            assert network.delivered(sink)[-10:] == network.packets[-10:]


@pytest.mark.parametrize("node", ["s", "v3", "t1"])
def test_random_relays_go_on_after_a_restart(node):
    with FaultyNetwork((2, 1), planned("rlnc")) as network:
        send(network, 10)
        network.restart(node)
        send(network, 10)
        assert network.delivered("t1") == network.delivered("t2") == network.packets


@pytest.mark.parametrize(("mode", "is_delivered"), [((1, 1), True), ((2, 1), False)])
def test_random_relays_go_around_a_cut_link_if_the_rest_has_room(mode, is_delivered):
    with FaultyNetwork(mode, planned("rlnc")) as network:
        network.links["e1"].is_cut = True
        for _ in range(20):
            network.send(150)
            network.wait(0.25)
        assert network.delivered("t1") == (network.packets if is_delivered else [])


@pytest.mark.parametrize("name", ["lanes", "rlnc"])
def test_every_byte_of_a_file_is_decoded(name):
    with FaultyNetwork((2, 0), planned(name)) as network:
        network.send_ranges([(0, len(FILE))])
        network.settle()
        for sink in planned(name).links.sinks:
            assert {at for start, stop in network.pieces[sink] for at in range(start, stop)} == set(range(len(FILE)))


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", "ZeroDivisionError"),
        ("return None", "it returned None"),
        ("return {'e1': outputs['e9']}", "a payload for 'e1'"),
        ("return {'e9': outputs['e9'][1:]}", "is an array of uint8 of shape"),
        ("return {'e9': outputs['e9'].astype(int) + 256}", "outside 0 to 255"),
    ],
)
def test_a_users_relay_that_fails_says_why_and_sends_nothing(body, cause, relay):
    with FaultyNetwork((3, 0), planned("coded"), relays={"v3": relay(body)}) as network:
        sent = []
        network.links["e9"].at_the_tail.append(sent.extend)
        for _ in range(8):
            network.send(150)
            network.wait()
        assert cause in network.supervisor.relay_failure.result()
        assert not sent


@pytest.mark.parametrize(("text", "cause"), [("class relay: ...", "is a class"), ("relay = 7", "cannot be called")])
def test_only_a_function_or_an_object_with_call_is_loaded(text, cause):
    with pytest.raises(UserCodeError, match=cause):
        UserCode(SourceFile("mine.py", text), "relay").load()


def test_a_file_beside_the_users_runs_once_for_each_load():
    main = SourceFile(
        "mine.py", "import beside\nimport beside as again\nagain.calls.append(1)\nrelay = beside.calls.copy"
    )
    code = UserCode(main, "relay", {"beside": SourceFile("beside.py", "calls = []")})
    assert code.load()() == code.load()() == [1]
