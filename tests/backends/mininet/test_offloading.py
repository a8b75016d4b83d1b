"""Relays whose frames the kernel copies, and relays that code in C, behave as the simulator's plain roles do."""

import os
import signal
import subprocess
import sys

import pytest
from helpers import ROOT, eventually, need, rediris

from slnc.controller import Emulation, plan
from slnc.controller.backends.mininet.preflight import isolation
from slnc.controller.emulation.client import environment
from slnc.controller.emulation.copies import Copy, forward_copies
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.links import Link
from slnc.topologies import load

PACKETS = [number.to_bytes(2) * 700 for number in range(600)]


def offloaded(emulation):
    return {name for name, node in emulation.status()["nodes"].items() if node["offloaded"]}


def received(emulation, sink="t1"):
    return [bytes(packet) for packet in emulation.receive(sink)]


def copied_at(made):
    return {copy.node for copy in forward_copies(made, code_format(made, 1500).wire, but_not=[])}


def test_only_relays_that_copy_are_offloaded():
    assert copied_at(plan("paper")) == copied_at(plan("paper", scheme="rlnc")) == {"v1", "v2", "v4"}
    assert copied_at(plan(ROOT / "examples/every-relay-codes.toml")) == set()
    graph = load("butterfly").to_networkx()
    kernels = {"s": [[1, 0], [0, 1]], "v1": [[1, 2]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}
    for node, kernel in kernels.items():
        graph.nodes[node]["kernel"] = kernel
    assert copied_at(plan(graph)) == {"v2", "v4"}


@pytest.mark.parametrize(
    ("arriving", "leaving", "is_offloaded"),
    [
        ({"loss": 5, "bw": 10}, {"delay": 5, "bw": 10}, True),  # the neighbours and the shaper see to these
        *[({key: value}, {}, False) for key, value in {"delay": 1, "jitter": 1, "repair": 25, "trace": "a"}.items()],
        *[({}, {key: 5}, False) for key in ("loss", "corrupt", "queue", "repair")],
        *[({}, {key: value}, False) for key, value in {"up": False, "gemodel": (1, 9, 100, 0), "trace": "a"}.items()],
    ],
    ids=str,
)
def test_a_link_that_needs_the_agent_keeps_it(arriving, leaving, is_offloaded):
    links = {"in": Link("in", "s", "v", **arriving), "out": Link("out", "v", "t", **leaving)}
    assert Copy("v", False, "in", ("out",), ()).is_all_that_is_needed(links) == is_offloaded


def test_a_relay_on_a_link_with_lanes_keeps_its_agent():
    made = rediris(unit="auto")
    with_lanes = {end for edge in made.links.edges if made.lanes[edge.id] > 1 for end in (edge.tail, edge.head)}
    relays = {node for node in made.links.nodes if made.links.role(node) == "relay"}
    assert relays & with_lanes and copied_at(made) <= relays - with_lanes


def test_one_frame_never_becomes_more_than_the_kernel_can_queue():
    assert copied_at(plan("combination,6,3")) == set()  # each relay has ten sinks
    chain = plan("layered,1,80", max_level=0)
    agents = [place for place in range(1, 81) if f"v{place}_1" not in copied_at(chain)]
    assert 1 <= len(agents) <= 8 and all(
        after - before <= 12 for before, after in zip([0, *agents], [*agents, 81], strict=True)
    )


@pytest.mark.mininet
def test_frames_pass_stopped_agents_and_are_counted_as_theirs():
    need("ping")
    with Emulation("paper") as emulation:
        assert offloaded(emulation) == {"v1", "v2", "v4"}
        pids = [emulation.status()["nodes"][name]["pid"] for name in ("v1", "v2", "v4")]
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        emulation.send(PACKETS)
        assert received(emulation) == received(emulation, "t2") == PACKETS
        if not emulation.status()["no_tun"]:
            assert emulation.popen("s", ["ping", "-c", "1", "-w", "9", "t1"], stdout=subprocess.DEVNULL).wait() == 0
        for pid in pids:
            os.kill(pid, signal.SIGCONT)
        emulation.flush()

        def adds_up():
            status = emulation.status()
            nodes, generations = status["nodes"], status["edges"]["e1"]["frames"]
            assert generations >= 280 and not any(node["dropped"] for node in nodes.values())
            assert nodes["v1"]["back_frames_in"] == nodes["v1"]["back_frames_out"] == (not status["no_tun"])
            counts = [(nodes[name]["frames_in"], nodes[name]["frames_out"]) for name in ("v1", "v3")]
            same_everywhere = {edge["frames"] for edge in status["edges"].values()} == {generations}
            return same_everywhere and counts == [(generations, 2 * generations), (2 * generations, generations)]

        eventually(adds_up)


@pytest.mark.mininet
@pytest.mark.filterwarnings("ignore::slnc.controller.ResultWarning")
def test_an_agent_takes_its_work_back_and_gives_it_up_again_without_losing_a_frame():
    with Emulation("paper") as emulation:
        for settings in ({"delay": 3}, {"delay": 0}, {"bw": 200, "queue": 100_000}, {"bw": 0, "queue": 0}):
            emulation.generate(40)
            emulation.sleep(0.1)
            emulation.link("e6" if "bw" in settings else "e2", **settings)
            emulation.sleep(0.2)
            emulation.generate(0)
            assert emulation.flush()
            if needs_its_agent := any(settings.values()):
                emulation.sleep(1)  # every change takes it back at first, so give a wrong offload time to happen
            eventually(
                lambda wanted=needs_its_agent: offloaded(emulation) == {"v2", "v4"} | (set() if wanted else {"v1"})
            )
        status = emulation.status()
    assert [account["undelivered"] for account in status["accounts"].values()] == [{}, {}]
    assert status["accounts"]["t1"]["delivered_bytes"] > 10**6
    assert not any(node["dropped"] for node in status["nodes"].values())


@pytest.mark.mininet
def test_a_relay_that_is_killed_is_offloaded_again_and_keeps_its_counts():
    with Emulation("paper") as emulation:
        emulation.send(PACKETS)
        assert received(emulation) == PACKETS
        before = emulation.status()["nodes"]["v4"]["frames_in"]
        os.kill(sink := emulation.status()["nodes"]["t2"]["pid"], signal.SIGSTOP)
        emulation.send(b"outstanding")
        assert list(map(bytes, emulation.receive("t1", 1))) == [b"outstanding"]
        emulation.kill("v4")
        emulation.sleep(0.5)
        assert "v4" not in offloaded(emulation)  # since new frames could overtake some that wait in its agent
        os.kill(sink, signal.SIGCONT)
        eventually(lambda: "v4" in offloaded(emulation))
        emulation.send(PACKETS[:3])
        assert received(emulation) == PACKETS[:3]
        status = emulation.status()
    assert status["nodes"]["v4"]["frames_in"] > before > 100 > status["edges"]["e9"]["frames"] > 0


@pytest.mark.mininet
def test_an_offloaded_relay_knows_a_replayed_frame():
    with Emulation("paper") as emulation, emulation.tap("e2") as tap:
        emulation.send(b"once")
        assert received(emulation) == [b"once"]
        emulation.inject("e2", next(tap.frames()))
        eventually(lambda: emulation.status()["nodes"]["v1"]["dropped"] == {"duplicate": 1})
        emulation.send(PACKETS)
        assert received(emulation) == PACKETS


@pytest.mark.mininet
@pytest.mark.parametrize(("topology", "lossy"), [("paper", "e2"), (ROOT / "examples/every-relay-codes.toml", "e1")])
def test_behind_a_lossy_link_the_same_packets_arrive_as_in_the_simulator(topology, lossy):
    def arrivals(backend):
        with Emulation(topology, backend=backend, level=1, seed=5) as emulation:
            emulation.link(lossy, loss=10)
            with emulation.tap("e9") as tap:
                emulation.send(PACKETS[:50])  # one batch, so that no probe comes between two of them
                got = received(emulation, "t2")
                emulation.link(lossy, loss=0)
                emulation.send(PACKETS)
                assert received(emulation, "t2") == PACKETS
        assert tap.result.verdict == "secure"
        return got

    real = arrivals("mininet")
    assert real == arrivals("sim") and 0 < len(real) < 50


@pytest.mark.mininet
def test_a_frame_on_its_way_survives_an_injection():
    with Emulation("paper") as emulation:
        emulation.link("e6", delay=400)
        emulation.send(b"slow")
        emulation.sleep(0.2)  # in which the source sends probes
        emulation.inject("e9", bytes(60))
        assert received(emulation) == [b"slow"]


@pytest.mark.mininet
def test_where_the_kernel_cannot_copy_the_agents_do(monkeypatch):
    monkeypatch.setenv("SLNC_NO_OFFLOAD", "1")
    with Emulation("paper") as emulation:
        emulation.send(PACKETS)
        assert received(emulation) == PACKETS and offloaded(emulation) == set()


@pytest.mark.mininet
def test_a_kernel_that_refuses_a_mirror_is_left_without_any():
    program = """
from slnc.controller.backends.mininet import hosts, mirroring
import os, subprocess
subprocess.run("ip link add one type veth peer name other".split(), check=True)
good, bad = (mirroring.Mirror("one", (), [output]) for output in ("other", "absent"))
assert hosts.perform(hosts.InstallMirrors([hosts.HostMirrors(os.getpid(), [good, bad])])) == [False]
assert "ingress" not in subprocess.check_output("tc qdisc show dev one".split(), text=True)
assert hosts.perform(hosts.InstallMirrors([hosts.HostMirrors(os.getpid(), [good])])) == [True]
assert "mirred" in subprocess.check_output("tc filter show dev one ingress".split(), text=True)
"""
    subprocess.run([*isolation(), sys.executable, "-c", program], check=True, env=environment())
