"""galois and networkx go in and out; and the reasons in docs/architecture.md for what stays slnc's own."""

import dataclasses
import io
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
from helpers import DATA, random_network
from oracle import Code
from scapy.utils import RawPcapReader

from slnc.controller import InputError, VerificationError, plan
from slnc.controller.core import LinearCode
from slnc.controller.core.second_opinion import check_with_galois
from slnc.controller.progress import silent
from slnc.node_agent.storage.pcap import PcapFile, read_records
from slnc.topologies import TopologyError, load

KERNELS = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [83]], "v4": [[1, 1]]}


@pytest.fixture(scope="module")
def galois():
    import galois

    return galois


@pytest.fixture(scope="module")
def aes_field(galois):
    """Its polynomial is not slnc's own, and is not primitive."""
    return galois.GF(2**8, irreducible_poly=0x11B, compile="python-calculate")


def test_a_code_from_galois_arrays_keeps_their_arithmetic(aes_field):
    kernels = {node: aes_field(kernel) for node, kernel in (KERNELS | {"s": [[200, 3], [77, 9]]}).items()}
    code = LinearCode.from_kernels(load("butterfly"), aes_field, kernels)
    middle = code.network.outgoing["v3"][0]
    assert code.global_kernels[middle].tolist() == (kernels["s"] @ kernels["v3"]).ravel().tolist()


def test_arrays_of_another_field_are_refused(aes_field):
    from slnc.controller.core import make_field

    with pytest.raises(InputError, match="another field"):
        LinearCode.from_kernels(load("butterfly"), make_field(256), KERNELS | {"v3": aes_field([[1], [1]])})


def test_a_precoder_is_the_exported_one_as_a_galois_array(galois):
    made = plan("paper")
    precoder = made.precoder(1, 2)
    assert isinstance(precoder, galois.FieldArray) and int(type(precoder).irreducible_poly) == 0x11D
    assert precoder.tolist() == made.export(1, 2)["modes"][0]["precoder"]
    with pytest.raises(InputError, match="rate 0"):
        made.precoder(0, 1)


@pytest.mark.parametrize("construction", ["2", "universal"])
def test_the_second_opinion_agrees_with_a_sound_plan(cli, construction):
    cli.here("plan", "paper", "--construction", construction, "-o", "plan.json")
    assert cli.here("verify", "plan.json", "--second-opinion", "--json").json["second_opinion"] == "galois"


@pytest.mark.parametrize(
    ("precoder", "phrase"), [([[1, 0], [0, 1]], "leaks to a tap on e1"), ([[1, 1], [1, 1]], 'sink "t1" cannot decode')]
)
def test_the_second_opinion_can_fail(precoder, phrase):
    export = plan("butterfly").export() | {"modes": [{"rate": 1, "level": 1, "precoder": precoder}]}
    with pytest.raises(VerificationError, match=phrase):
        check_with_galois(export, silent)


def test_planning_never_loads_galois_or_networkx():
    script = "import sys; from slnc.controller import plan; plan('paper'); print(*sys.modules)"
    assert not {"galois", "networkx"} & set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


@pytest.mark.parametrize("topology", [*range(8), "paper", DATA / "paper-gf5.toml", "topohub:sndlib/polska"], ids=str)
def test_a_network_goes_to_networkx_and_comes_back_unchanged(topology):
    terminals = {"source": "Warsaw", "sinks": ["Gdansk", "Krakow"]} if "topohub" in str(topology) else {}
    network = random_network(topology) if isinstance(topology, int) else load(topology, **terminals)
    backwards = dataclasses.replace(network, edges=network.edges[::-1]) if network.kernels is None else network
    for each in (network, backwards):
        graph = each.to_networkx()
        assert isinstance(graph, nx.MultiDiGraph) and graph.number_of_edges() == len(each.edges)
        assert load(graph) == each


def test_an_edge_that_is_added_in_networkx_comes_last_and_changes_no_id():
    graph = load("butterfly").to_networkx()
    graph.add_edge("s", "t1")
    assert load(graph).edges[:-1] == load("butterfly").edges and load(graph).edges[-1].id == "e10"


def test_kernels_as_node_attributes(aes_field):
    graph = load("butterfly").to_networkx()
    nx.set_node_attributes(graph, {node: aes_field(kernel) for node, kernel in KERNELS.items()}, "kernel")
    export = plan(graph).export()
    assert export["field"]["polynomial"] == 0x11B and export["kernels"]["v3"] == KERNELS["v3"]
    Code(export).check_by_brute_force()
    with pytest.raises(TopologyError, match="must be directed"):
        load(graph.to_undirected())


NODES = 'node [ id 0 label "a" ] node [ id 1 label "b" ] node [ id 2 label "c" ]'


def test_why_not_networkx_for_gml():
    with pytest.raises(nx.NetworkXError, match="duplicated"):
        nx.parse_gml(f"graph [ {NODES} edge [ source 0 target 1 ] edge [ source 0 target 1 ] ]")
    in_order = nx.parse_gml(f"graph [ directed 1 {NODES} edge [ source 1 target 2 ] edge [ source 0 target 1 ] ]")
    assert list(in_order.edges) != [("b", "c"), ("a", "b")]


def test_why_not_networkx_for_graphml():
    edges = '<edge source="b" target="c"/><edge source="a" target="b"/>'
    graph = f'<graph edgedefault="directed"><node id="a"/><node id="b"/><node id="c"/>{edges}</graph>'
    read = nx.read_graphml(io.StringIO(f'<graphml xmlns="http://graphml.graphdrawing.org/xmlns">{graph}</graphml>'))
    assert list(read.edges) != [("b", "c"), ("a", "b")]


def test_why_not_networkx_for_flows():
    with pytest.raises(nx.NetworkXError, match="MultiGraph and MultiDiGraph not supported"):
        nx.maximum_flow(nx.MultiDiGraph([(0, 1), (0, 1)]), 0, 1)


def test_why_not_scapy_for_a_sinks_own_captures(tmp_path):
    capture = PcapFile(tmp_path / "torn.pcap", 147)
    capture.write([[np.arange(100, dtype=np.uint8).tobytes()]])
    capture.path.write_bytes(capture.path.read_bytes()[:-10])
    with RawPcapReader(str(capture.path)) as reader:
        assert [len(packet) for packet, _ in reader] == [90]  # as if it were whole
    assert list(read_records(capture.path)) == []
