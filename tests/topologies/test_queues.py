"""Every format that can say how many frames may wait for a link."""

import json

import networkx as nx
import pytest
from helpers import DATA
from mininet.topo import Topo

from slnc.topologies import TopologyError, load

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

SCRIPT = """
from mininet.link import TCLink
from mininet.net import Mininet
net = Mininet(link=TCLink)
link = net.addLink(net.addHost("s"), net.addHost("t"), {})
"""
MINIEDIT = {
    "hosts": [{"number": "1", "opts": {"hostname": "s"}}, {"number": "2", "opts": {"hostname": "t"}}],
    "links": [{"src": "s", "dest": "t", "opts": {"max_queue_size": 10}}],
}
FILES = [
    ("net.toml", 'edges = [{ tail = "s", head = "t", queue = 10 }]'),
    ("net.toml", 'edges = [{ tail = "s", head = "t", queue = "10p" }]'),
    ("net.csv", "from,to,queue\ns,t,10\n"),
    ("net.csv", "from,to,Queue\ns,t,10.0\n"),
    ("net.csv", "from,to,max_queue_size\ns,t,10\n"),
    ("net.csv", "from;to;Queue size (packets)\ns;t;10\n"),
    ("net.csv", "from,to,bw,queue\n,,Mbit/s,-\ns,t,5,10\n"),
    ("net.csv", "from,to,buffer\ns,t,10 pkts\n"),
    ("net.edgelist", "s t {'queue': 10}\n"),
    ("net.dot", "digraph { s -> t [queue=10] }"),
    ("net.gml", 'graph [ node [ id 0 label "s" ] node [ id 1 label "t" ] edge [ source 0 target 1 queue 10 ] ]'),
    ("net.json", '{"nodes": [{"id": "s"}, {"id": "t"}], "links": [{"source": "s", "target": "t", "queue": 10}]}'),
    ("net.mn", json.dumps(MINIEDIT)),
    ("net.clab.yml", "topology:\n  nodes: {s: , t: }\n  links:\n  - {endpoints: ['s:e1', 't:e1'], vars: {queue: 10}}"),
    ("p4app.json", '{"topology": {"hosts": {"s": {}, "t": {}}, "links": [["s", "t", {"max_queue_size": 10}]]}}'),
    ("p4app.json", '{"topology": {"hosts": {"s": {}, "t": {}}, "default_queue_length": 10, "links": [["s", "t"]]}}'),
    ("net.py", SCRIPT.format("max_queue_size=10")),
    ("net.py", SCRIPT.format("") + "link.intf1.config(max_queue_size=10)\nlink.intf2.config(max_queue_size=10)"),
]


def only_edge(topology):
    (edge,) = load(topology, source="s", sinks=["t"]).edges
    return edge


def topo(**options):
    made = Topo()
    made.addLink(made.addHost("s"), made.addHost("t"), **options)
    return made


@pytest.mark.parametrize(("name", "text"), FILES, ids=[name for name, _ in FILES])
def test_files(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    queue = only_edge(tmp_path / name).queue
    assert (queue, type(queue)) == (10, int)


def test_a_script_with_a_small_queue():
    network = load(DATA / "topologies" / "small_queue.py", source="a", sinks=["c"])
    assert [(edge.bw, edge.delay, edge.queue) for edge in network.edges] == [(2, 5, 10)] * 3


@pytest.mark.parametrize("attribute", ["queue", "max_queue_size"])
def test_networkx_and_what_it_writes(tmp_path, attribute):
    graph = nx.DiGraph([("s", "t", {attribute: 10})])
    nx.write_graphml(graph, tmp_path / "net.graphml")
    nx.write_gexf(graph, tmp_path / "net.gexf")
    assert [only_edge(each).queue for each in (graph, *tmp_path.iterdir())] == [10] * 3


@pytest.mark.parametrize(("size", "queue"), [(10, 10), (16.67, 16), (None, 0), (0, 0)])
def test_a_topo_object_is_read_as_mininet_reads_it(size, queue):
    assert only_edge(topo(max_queue_size=size)).queue == queue


def test_ends_that_differ_are_mentioned():
    with pytest.warns(UserWarning, match="other settings at their two ends"):
        assert only_edge(topo(params1={"max_queue_size": 10}, params2={"max_queue_size": 20})).queue == 10


def test_tbfs_latency_is_no_delay():
    with pytest.warns(UserWarning, match="latency_ms.*max_queue_size"):
        assert only_edge(topo(bw=1, use_tbf=True, latency_ms=50)).delay == 0


@pytest.mark.parametrize("value", [-1, 0.5, "red", "64KB", True])
def test_a_bad_value_is_refused_where_it_can_only_mean_the_queue(tmp_path, value):
    (tmp_path / "net.toml").write_text(f'edges = [{{ tail = "s", head = "t", queue = {json.dumps(value)} }}]')
    with pytest.raises(TopologyError, match=r"edge 1: queue must be .* frames, such as 100"):
        load(tmp_path / "net.toml")
    with pytest.raises(TopologyError, match=r'max_queue_size of the link between "s" and "t": queue must be'):
        only_edge(topo(max_queue_size=value))


@pytest.mark.parametrize("value", ["RED", "fq_codel", "0.37", "-1", "64KB", "5ms", "true", "1e999", "1.000"])
def test_a_queue_that_means_something_else_is_left_out_with_the_reason(tmp_path, value):
    (tmp_path / "net.csv").write_text(f"from,to,bw,queue\ns,t,5,{value}\n")
    for topology in (tmp_path / "net.csv", nx.DiGraph([("s", "t", {"bw": 5, "queue": [value]})])):
        with pytest.warns(UserWarning, match=r'left out each "queue" .* edge "e1": queue must be'):
            edge = only_edge(topology)
        assert (edge.bw, edge.queue) == (5, 0)


@pytest.mark.parametrize("column", ["queue_size", "queue (bytes)", "buffer", "queue_type"])
def test_a_number_that_may_not_count_frames_is_not_guessed_at(tmp_path, column):
    (tmp_path / "net.csv").write_text(f"from,to,{column}\ns,t,10\n")
    with pytest.warns(UserWarning, match="left out the links'"):
        assert only_edge(tmp_path / "net.csv").queue == 0
