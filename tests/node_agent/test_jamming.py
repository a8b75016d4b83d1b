"""Jammed edges, with the oracle playing the network: it mixes the noise into everything downstream."""

import contextlib
import functools
import itertools
import random
from collections import ChainMap, Counter

import numpy as np
import oracle
import pytest
from recordings import source_frames

from slnc.algebra import linear
from slnc.controller import InputError, plan
from slnc.controller.core.observations import generator
from slnc.controller.emulation.daemon.status import suspects
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.jamming import Parity
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.roles.sink import Sink

PACKETS = 3


class Network:
    def __init__(self, topology, mode, order=256, construction="universal"):
        self.plan = plan(topology, field=order, construction=construction)
        self.oracle, self.mtu = oracle.Code(self.plan.export()), 148 if order == 256 else 568
        self.code, self.rng = code_format(self.plan, self.mtu, 64, emulation=1), random.Random(0)
        self.packets = []
        self.sent = source_frames(self.plan, mode, PACKETS, mtu=self.mtu, content=self._packet)

    def _packet(self, size):
        self.packets.append(self.rng.randbytes(size))
        return self.packets[-1]

    def frames(self, edge, jammed):
        """`jammed[edge]` is the generations in which it carries noise."""
        field, outputs = self.oracle.field, self.oracle.outputs("s")

        @functools.cache
        def payload(edge, number):
            own = self.sent[number]
            if number in jammed.get(edge, ()):
                return bytes(random.Random(f"{edge} {number}").choices(range(field.order), k=len(own[0]) - 42))
            if (terms := self.oracle.terms(edge)) is None:
                return own[outputs.index(edge)][42:]
            inputs = [payload(feeding, number) for feeding in terms]
            if list(terms.values()) == [1]:
                return inputs[0]
            return bytes(field.dot(terms.values(), column) for column in zip(*inputs, strict=True))

        return [self.sent[number][0][:42] + payload(edge, number) for number in range(PACKETS)]

    def receive(self, name, jammed, missing=(), one_port_at_a_time=False):
        """(the packets, the sink, its drops)"""
        arrivals = [{edge: range(PACKETS)} for edge in self.oracle.inputs(name) if edge not in missing]
        return self.receive_in_steps(name, jammed, arrivals if one_port_at_a_time else [ChainMap(*arrivals)])

    def receive_in_steps(self, name, jammed, steps):
        """Each step gives the generations that arrive on some edges before the sink next looks."""
        inputs, made = self.oracle.inputs(name), self.plan
        rings, dropped = [MemoryRing(self.code.wire.frame_bytes, 64) for _ in inputs], Counter()
        inbox = Inbox(self.code, rings, dropped)
        sink = Sink(self.code, 0, self._decoders(name), inbox, times_x=getattr(made.family, "times_x", None))
        deliveries = []
        for step in steps:
            for edge, generations in step.items():
                port, frames = inputs.index(edge), self.frames(edge, jammed)
                list(inbox.add(port, rings[port].put([frames[number] for number in generations])))
            deliveries += [*sink.poll(0), *sink.poll(0)]
            inbox.release({}, sink.oldest_needed)
        now = 0
        while (wait := sink.wait()) is not None:
            now += wait
            assert now < 2, "a sink waits a second for a silent port"
            deliveries += sink.poll(now)
        dropped["corrected"] = sum(delivery.corrected for delivery in deliveries)
        return packets_in(deliveries), sink, +dropped

    def _decoders(self, name):
        made = self.plan
        return Decoders(self.code, *generator(made.code, made.family, made.code.network.incoming[name]))


class ParallelEdges:
    """C paths to one sink, in the smallest frames allowed. A jammer adds noise along a direction among the paths."""

    def __init__(self, capacity, order, mode, generations):
        self.plan = plan(f"combination,{capacity},{capacity}", field=order, construction="universal")
        self.field, self.rng, self.packets = self.plan.code.field, np.random.default_rng(order), []
        mtu = next(mtu for mtu in itertools.count(128) if self._allows(mtu))
        self.code = code_format(self.plan, mtu, 600, emulation=1)
        self.sent = source_frames(self.plan, mode, generations, mtu=mtu, content=self._packet)

    def _allows(self, mtu):
        with contextlib.suppress(InputError):
            return code_format(self.plan, mtu)

    def _packet(self, size):
        self.packets.append(self.rng.bytes(size))
        return self.packets[-1]

    def directions(self, count):
        return self.rng.integers(self.field.order, size=(count, self.plan.capacity))

    def jam(self, generation, directions):
        symbols, frames = self.code.symbols, self.sent[generation]
        payloads = symbols.elements(np.array([np.frombuffer(frame[42:], np.uint8) for frame in frames]))
        noise = self.rng.integers(self.field.order, size=(len(directions), payloads.shape[1]))
        jammed = symbols.to_wire(self.field.add(payloads, self.field.matmul(directions.T, noise)))
        self.sent[generation] = [frame[:42] + row.tobytes() for frame, row in zip(frames, jammed, strict=True)]

    def turns(self, missing=0):
        """After each turn of a sink that has all the frames: the sink, and what it delivered in that turn."""
        made, ports = self.plan, range(self.plan.capacity)
        rings = [MemoryRing(self.code.wire.frame_bytes, 600) for _ in ports]
        inbox = Inbox(self.code, rings, Counter())
        for port in ports[missing:]:
            list(inbox.add(port, rings[port].put([frames[port] for frames in self.sent])))
        decoders = Decoders(self.code, *generator(made.code, made.family, made.code.network.incoming["t1"]))
        sink, now, wait = Sink(self.code, 0, decoders, inbox, times_x=made.family.times_x), 0, 0
        while wait is not None:
            now += wait
            yield sink, list(sink.poll(now))
            inbox.release({}, sink.oldest_needed)
            wait = sink.wait()

    def received(self, missing=0):
        return packets_in(each for _, deliveries in self.turns(missing) for each in deliveries)


def packets_in(deliveries):
    return [row.tobytes() for each in deliveries for _, rows in each.packets for row in rows]


def always(*edges):
    return dict.fromkeys(edges, range(PACKETS))


@pytest.mark.parametrize("order", [2, 3, 256])
@pytest.mark.parametrize("one_port_at_a_time", [False, True])
def test_each_edge_of_the_papers_network_in_turn(order, one_port_at_a_time):
    network = Network("paper", (1, 0), order)
    for edge, sink in itertools.product(network.oracle.edges, ("t1", "t2")):
        packets, _, counts = network.receive(sink, always(edge), one_port_at_a_time=one_port_at_a_time)
        assert packets == network.packets and set(counts) <= {"corrected"}, (edge, sink)


@pytest.mark.parametrize(("order", "mode"), [(2, (1, 0)), (256, (1, 1)), (3, (2, 1))])
def test_every_way_of_jamming_and_losing_within_the_bound(order, mode):
    network = Network("layered,5,1", mode, order)
    spare, inputs = 5 - sum(mode), network.oracle.inputs("t1")
    for jams in range(1, spare // 2 + 1):
        for jammed in itertools.combinations(range(5), jams):
            for missing in itertools.combinations(inputs, spare - 2 * jams):
                noise = always(*(f"e{port + 1}" for port in jammed))
                assert network.receive("t1", noise, missing)[0] == network.packets, (jammed, missing)


@pytest.mark.parametrize(
    ("capacity", "order", "mode", "missing"),
    [
        (16, 256, (1, 0), 0),
        (16, 256, (1, 1), 0),
        (24, 65536, (1, 1), 0),
        (24, 65536, (3, 2), 5),
        (15, 257, (2, 1), 0),
        (17, 243, (1, 0), 2),
        (9, 2, (1, 2), 0),
    ],
)
def test_a_lone_generation_in_the_smallest_frames_is_corrected_up_to_the_bound(capacity, order, mode, missing):
    network = ParallelEdges(capacity, order, mode, generations=1)
    clean = network.sent[0]
    for jams in range(1, (capacity - sum(mode) - missing) // 2 + 1)[::-3]:
        network.sent[0] = clean
        network.jam(0, directions := network.directions(jams))
        *earlier, (sink, deliveries) = network.turns(missing)
        deliveries += [each for _, turn in earlier for each in turn]
        assert packets_in(deliveries) == network.packets, jams
        expected = np.vstack([directions, np.eye(missing, capacity, dtype=int)])
        found = np.array(sink.noise().directions)
        ranks = {linear.rank(network.field, rows) for rows in (expected, found, np.vstack([expected, found]))}
        assert len(ranks) == 1, "the noise is placed exactly"


def test_edges_that_are_jammed_part_of_the_time_are_located_once_each(monkeypatch):
    network = ParallelEdges(16, 256, (1, 1), generations=60)
    directions = network.directions(7)
    for generation in range(60):
        network.jam(generation, directions[network.rng.random(7) < 0.5])
    searches, search = [], Parity.directions
    monkeypatch.setattr(Parity, "directions", lambda *arguments: searches.append(1) or search(*arguments))
    assert network.received() == network.packets
    assert 0 < len(searches) <= 7


def test_past_the_bound_small_frames_give_the_right_bytes_or_none():
    network = ParallelEdges(16, 256, (1, 1), generations=4)
    for generation, jams in enumerate([7, 14, 16, 7]):
        network.jam(generation, network.directions(jams))
    assert network.received() == [network.packets[0], network.packets[3]]


def test_a_large_sink_returns_to_its_loop_between_two_searches_for_noise():
    network = ParallelEdges(24, 65536, (1, 1), generations=4)
    for generation in range(4):
        network.jam(generation, network.directions(11))
    turns = [packets_in(deliveries) for _, deliveries in network.turns()]
    assert list(filter(None, turns)) == [[packet] for packet in network.packets]


@pytest.mark.parametrize("missing", [0, 1], ids=["all edges", "examining waits for a silent edge"])
def test_a_large_sink_takes_a_backlog_in_several_turns_and_acknowledges_only_what_it_has_examined(missing):
    network, deliveries = ParallelEdges(24, 65536, (1, 0), generations=40), []
    for generation in range(40):
        network.jam(generation, np.eye(1, 24, k=23, dtype=int))
    for sink, turn in network.turns(missing):
        deliveries += turn
        assert len(packets_in(turn)) < 20
        assert sink.acknowledgement.generation == sum(each.corrected for each in deliveries)
    assert (packets_in(deliveries), sink.acknowledgement.generation) == (network.packets, 40)


def test_a_jammer_that_moves_with_every_generation():
    network = Network("paper", (1, 0))
    packets, _, counts = network.receive("t1", {"e1": [0], "e2": [1], "e9": [2]})
    assert (packets, counts) == (network.packets, {"corrected": 3})


@pytest.mark.parametrize(
    ("construction", "mode"), [("1", (1, 0)), ("1", (2, 1)), ("universal", (1, 1)), ("universal", (1, 0))]
)
def test_past_the_bound_a_sink_delivers_the_right_bytes_or_none_and_counts_the_rest(construction, mode):
    network, failed = Network("paper", mode, construction=construction), 0
    for edges in itertools.combinations(["e1", "e2", "e5", "e7", "e10"], 2):
        packets, _, counts = network.receive("t1", always(*edges))
        assert packets == network.packets[: len(packets)] and len(packets) + counts["corrupt"] == PACKETS
        failed += counts["corrupt"]
    assert failed


def test_the_suspects_are_the_edges_whose_noise_would_look_the_same():
    network = Network("paper", (1, 0))

    def named(edge):
        seen = {sink: network.receive(sink, always(edge))[1].noise() for sink in ("t1", "t2")}
        return sorted(set().union(*suspects(network.plan.code, seen).values()))

    alone = ["e1", "e2", "e3", "e4", "e5", "e8", "e10", "e11"]
    assert [named(edge) for edge in alone] == [[edge] for edge in alone]
    assert named("e6") == named("e7") == named("e9") == ["e6", "e7", "e9"]


@pytest.mark.parametrize("order", list(itertools.permutations(["e1", "e5", "e10"])), ids="-".join)
@pytest.mark.parametrize(("jammed", "named"), [("e1", ["e1"]), ("e2", ["e2"]), ("e9", ["e3", "e6", "e7", "e9", "e10"])])
def test_what_a_sink_says_of_a_jammer_does_not_depend_on_which_edge_is_slowest(order, jammed, named):
    network = Network("paper", (1, 0))
    edge_by_edge = [{edge: range(PACKETS)} for edge in order]
    frame_by_frame = [{edge: [number]} for number in range(PACKETS) for edge in order]
    last_edge_trickles = [*edge_by_edge[:2], *({order[2]: [number]} for number in range(PACKETS))]
    in_step = [{edge: [number] for edge in order} for number in range(PACKETS)]
    for steps in (edge_by_edge, frame_by_frame, last_edge_trickles, in_step):
        packets, sink, counts = network.receive_in_steps("t1", {jammed: [0, 2]}, steps)
        assert (packets, counts) == (network.packets, {"corrected": 2})
        assert suspects(network.plan.code, {"t1": sink.noise()}) == {"t1": named}


def test_a_silent_edge_delays_the_count_and_loses_none_of_it():
    network = Network("layered,4,1", (1, 0))
    packets, sink, counts = network.receive("t1", always("e1"), missing=network.oracle.inputs("t1")[-1:])
    assert (packets, counts, sink.oldest_needed) == (network.packets, {"corrected": PACKETS}, PACKETS)


@pytest.mark.parametrize(("mode", "missing"), [((3, 0), []), ((1, 0), ["e5", "e10"])])
def test_with_no_edge_to_spare_noise_is_caught_by_the_checksum_and_nobody_is_suspected(mode, missing):
    network = Network("paper", mode)
    packets, sink, counts = network.receive("t1", {"e1": [2]}, missing)
    assert (packets, counts) == (network.packets[:2], {"corrupt": 1})
    assert suspects(network.plan.code, {"t1": sink.noise()}) == {}


def test_a_generation_that_was_not_delivered_does_not_count_as_corrected():
    network = Network("layered,4,1", (1, 0))
    packets, _, counts = network.receive("t1", always("e1", "e2", "e3", "e4"), one_port_at_a_time=True)
    assert (packets, counts) == ([], {"corrupt": PACKETS})


def test_a_suspect_outlasts_generations_that_were_heard_on_too_few_edges_to_place_it():
    network = Network("paper", (1, 0))
    arrivals = always("e1", "e5") | {"e10": [0]}
    seen = {"t1": network.receive_in_steps("t1", always("e5"), [arrivals])[1].noise()}
    assert suspects(network.plan.code, seen) == {"t1": ["e5"]}


def test_noise_that_is_no_symbol_of_the_field_is_corrected_too():
    network = Network("paper", (1, 0), 3)
    frames = {edge: network.frames(edge, {}) for edge in network.oracle.inputs("t1")}
    frames["e1"] = [frame[:42] + network.rng.randbytes(540) for frame in frames["e1"]]
    network.frames = lambda edge, _: frames[edge]
    assert network.receive("t1", {})[0] == network.packets


def test_plan_says_how_many_each_mode_withstands(cli):
    words = ["plan", "combination,6,5", "--construction"]
    rows = cli.here(*words, "universal", "--json").json["jammed_edges"]
    assert all(row["edges"] == max(z for z in range(3) if row["rate"] + row["level"] + 2 * z <= 5) for row in rows)
    assert "1 while rate + level <= 3, 2 while rate + level <= 1" in cli.here(*words, "universal").out
    assert not any(row["edges"] for row in cli.here(*words, "1", "--json").json["jammed_edges"])
