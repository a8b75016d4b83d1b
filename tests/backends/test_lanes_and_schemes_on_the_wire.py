"""Lanes, the baselines and random relays, with real frames on both back ends."""

import random
import subprocess

import networkx as nx
import oracle
import pytest
from helpers import frames_in, need, rediris
from scapy.layers.l2 import Ether

from slnc.controller import Emulation, attack_captures, plan
from slnc.node_agent import SLNC

PACKETS = [random.Random(number).randbytes(1000) for number in range(300)]


def delivers(emulation, packets=PACKETS):
    emulation.send(packets)
    return all(
        list(map(bytes, emulation.receive(sink, len(packets)))) == packets for sink in emulation.plan.links.sinks
    )


def wide_butterfly():
    """Twice the butterfly, so that a relay codes over lanes, and a thin link straight to each sink."""
    links = ["s v1", "s v2", "v1 t1", "v1 v3", "v2 v3", "v2 t2", "v3 v4", "v4 t1", "v4 t2"]
    graph = nx.MultiDiGraph()
    for number, link in enumerate([*links, "s t1", "s t2"], 1):
        graph.add_edge(*link.split(), bw=20 if link in links else 10, id=f"e{number}")
    return graph


def test_lanes_carry_every_mode_and_all_goes_by_link(backend, tmp_path):
    with Emulation(rediris(unit="auto"), backend=backend, pcap_dir=tmp_path) as emulation:
        for mode, verdict, leaked in (((5, 1), "secure", 0), ((21, 0), "leaks", 16)):
            emulation.switch(*mode)
            with emulation.tap("e13") as tap:
                assert delivers(emulation)
            assert (tap.result.edges, tap.result.verdict, tap.result.leaked) == (["e13"], verdict, leaked)
        emulation.link("e12", up=False)
        status = emulation.status()
        assert (status["edges"]["e13"]["lanes"], len(status["edges"])) == (16, 11)
        assert status["working_modes"][-1] == {"rate": 17, "level": 0}
        emulation.switch(17, 0)
        assert delivers(emulation)
    assert sorted(path.stem for path in tmp_path.glob("*.pcap")) == sorted(status["edges"])
    assert [row["leaked"] for row in attack_captures(emulation.plan, tmp_path, ["e13"]).modes] == [0, 16, 16]


def test_lanes_reach_the_goodput_that_the_plan_predicts():
    with Emulation(rediris(unit="auto"), backend="sim", level=0) as emulation:
        emulation.generate(200)
        emulation.sleep(0.4)
        before = emulation.status()["nodes"]["Cataluna"]["bytes"]
        emulation.sleep(0.4)
        mbit = (emulation.status()["nodes"]["Cataluna"]["bytes"] - before) * 8e-6 / 0.4
    assert mbit == pytest.approx(emulation.plan.summary()["mbit"][0], rel=0.03)


@pytest.mark.parametrize("options", [{}, {"construction": "universal"}, {"scheme": "forwarding"}, {"scheme": "rlnc"}])
def test_a_relay_codes_over_lanes_and_repair_makes_up_for_their_loss(options):
    with Emulation(wide_butterfly(), backend="sim", unit=10, for_level=0, repair=30, **options) as emulation:
        assert max(emulation.plan.lanes.values()) == 2
        emulation.link("all", loss=3)
        with emulation.tap("e1") as tap:
            assert delivers(emulation)
        assert sum(node["repaired"] for node in emulation.status()["nodes"].values()) > 0
    assert tap.result.verdict == "secure"


@pytest.mark.parametrize(("scheme", "verdict"), [("forwarding", "secure"), ("tree", "leaks"), ("rlnc", "secure")])
@pytest.mark.filterwarnings("ignore:the capacity is 1")
def test_each_scheme_delivers_in_every_mode_and_a_switch_touches_the_source_alone(scheme, verdict, backend):
    with Emulation("paper", backend=backend, scheme=scheme) as emulation:
        with emulation.tap("e1") as tap:
            assert delivers(emulation)
        for mode in emulation.plan.modes:
            emulation.switch(mode)
            assert delivers(emulation, PACKETS[:50])
        status = emulation.status()
    assert (tap.result.verdict, status["scheme"]) == (verdict, scheme)
    assert {node["configurations"] for name, node in status["nodes"].items() if name != "s"} == {1}


def test_random_relays_live_through_two_failures_and_take_a_link_up_again(backend):
    with Emulation("layered,4,3", backend=backend, scheme="rlnc", rate=2, level=1) as emulation:
        with emulation.tap("e21") as tap:
            for edge in ("e6", "e27"):
                emulation.link(edge, up=False)
                assert delivers(emulation)
        assert tap.result.verdict == "secure"
        # The full rate needs all four of the source's edges again.
        for is_up in (False, True):
            emulation.link("e1", up=is_up)
            assert delivers(emulation)
        emulation.switch(4, 0)
        assert delivers(emulation)


def test_a_restarted_random_relay_never_sends_a_second_combination_of_a_generation():
    with Emulation("layered,4,3", backend="sim", scheme="rlnc", rate=2, level=1) as emulation:
        emulation.link("e5", bw=0.1)  # so that its frames come long after v2_1 has gone on without them
        with emulation.tap("e21") as tap:
            assert delivers(emulation, PACKETS[:100])
            emulation.kill("v2_1")
            emulation.sleep(2)
            assert delivers(emulation, PACKETS[:100])
    assert tap.result.verdict == "secure" and tap.result.frames > 60


def test_a_source_holds_its_data_while_random_relays_lack_the_paths():
    with Emulation("layered,3,2", backend="sim", scheme="rlnc", rate=3, level=0) as emulation:
        emulation.link("e1", up=False)
        emulation.generate(50)
        emulation.sleep(3)
        stalled = emulation.status()["accounts"]["t1"]
        emulation.generate(0)
        emulation.link("e1", up=True)
        assert stalled["delivered_bytes"] == 0 and stalled["accepted_bytes"] < 0.25 * stalled["offered_bytes"]
        assert emulation.flush() and delivers(emulation)


def test_a_frames_coefficients_say_what_it_holds_and_the_dissectors_show_them(cli, tmp_path):
    need("tshark")
    made = plan(wide_butterfly(), scheme="rlnc", unit=10, for_level=0)
    with Emulation(made, backend="sim", pcap_dir=tmp_path, rate=1, level=0) as emulation:
        assert delivers(emulation, PACKETS + PACKETS[:120])
    heard = {edge: [Ether(frame)[SLNC] for frame in frames_in(tmp_path / f"{edge}.pcap")] for edge in made.lanes}
    field, kernels = oracle.slow_field(256, 0x11D), set()
    for generation in (0, 280):
        frames = [frame for own in heard.values() for frame in own if frame.generation // frame.lanes == generation]
        rows = [frame.global_kernel + list(bytes(frame.payload)[:40]) for frame in frames]
        assert len(frames) == sum(made.lanes.values()) and field.rank(rows) == made.capacity
        kernels.add(str(heard["e7"][2 * generation].global_kernel))
    assert len(kernels) == 2

    fields = [word for name in ("generation", "lane", "coefficient", "symbols") for word in ("-e", f"slnc.{name}")]
    script = f"lua_script:{cli.here('dissector').out.strip()}"
    shown = subprocess.check_output(["tshark", "-n", "-X", script, "-r", "e7.pcap", "-T", "fields", *fields], text=True)
    assert [line.split("\t") for line in shown.splitlines()] == [
        [str(number // 2), str(number % 2), ",".join(map(str, frame.global_kernel)), bytes(frame.payload).hex()]
        for number, frame in enumerate(heard["e7"])
    ]


def test_a_tap_on_random_relays_reads_what_the_coefficients_allow():
    emulation = Emulation("layered,3,2", backend="sim", scheme="rlnc", rate=1, level=1)
    with emulation, emulation.tap("e13", "e15") as tap:
        assert delivers(emulation)
    assert tap.result.verdict == "leaks" and list(map(bytes, tap.result.packets())) == PACKETS


def test_status_names_a_mode_that_would_work(cli):
    with Emulation("paper", backend="sim") as emulation:
        emulation.link("e9", up=False)
        assert "(1, 1) would: `slnc switch 1 1`" in cli.here("status", "--name", emulation.name).out
