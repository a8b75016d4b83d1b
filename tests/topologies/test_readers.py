import json
import random
from importlib import resources

import networkx as nx
import pytest
from helpers import mangled
from mininet.topo import Topo
from samples import FILES, LINKS, SAVED_AS, TRIANGLES, written

from slnc.topologies import TopologyError, info, load
from slnc.topologies.readers import read


@pytest.mark.filterwarnings("ignore:.*read as Latin-1", "ignore:left out")
@pytest.mark.parametrize("saving", SAVED_AS)
@pytest.mark.parametrize("suffix", FILES)
def test_every_format_however_it_was_saved(tmp_path, suffix, saving):
    for name in (f"net.{suffix}", "no suffix"):
        network = load(written(tmp_path, name, SAVED_AS[saving](FILES[suffix])), source="Zürich", sinks=["New York"])
        assert [(edge.id, edge.tail, edge.head) for edge in network.edges] == [
            (f"e{n}", *ends) for n, ends in enumerate(LINKS, 1)
        ]
        assert network.capacity == 3


@pytest.mark.parametrize(
    ("content", "links"),
    [
        ("é,a b\ne\u0301,a\xa0b\n", [("é", "a b", 0)] * 2),
        ('a,"two\nlines"\n', [("a", "two\nlines", 0)]),
        (";from;;to;bw\n;a;;b;2,5\n", [("a", "b", 2.5)]),
        ("start,a\nstart,end\na,end\n", [("start", "a", 0), ("start", "end", 0), ("a", "end", 0)]),
        ("left right\n1 2\n", [("1", "2", 0)]),
    ],
)
def test_edge_lists_as_people_save_them(tmp_path, content, links):
    assert [(link.tail, link.head, link.bw) for link in read(written(tmp_path, "a.csv", content)).links] == links


def test_a_stray_byte_garbles_nothing_else_and_is_mentioned(tmp_path):
    with pytest.warns(UserWarning, match="not UTF-8"):
        assert list(read(written(tmp_path, "a.csv", "Zürich,caf".encode() + b"\xe9")).nodes) == ["Zürich", "café"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("name", "text"),
    [*((f"net.{suffix}", FILES[suffix]) for suffix in FILES), *TRIANGLES.values()],
    ids=[*FILES, *TRIANGLES],
)
def test_mangled_files_load_or_get_a_message(tmp_path, name, text):
    rng, refused = random.Random(text), 0
    for _ in range(150):
        try:
            assert info(written(tmp_path, name, mangled(text.encode(), rng)))["links"] > 0
        except TopologyError:
            refused += 1
    assert 0 < refused < 150


@pytest.mark.parametrize(
    ("name", "content", "phrase"),
    [
        ("a.toml", 'edges = [["s","a"],["a","b"],["b","a"],["b","t"]]', "cycle: [ab] -> [ab] -> [ab]"),
        ("a.toml", 'source = "s"\nsinks = ["t"]\nedges = [["s","a"],["t","a"]]', 'sink "t" is unreachable'),
        ("a.toml", 'source = "x"\nedges = [["s","t"]]', 'unknown node "x"'),
        ("a.toml", 'sink = ["t"]\nedges = [["s","t"]]', 'unknown key "sink".*"sinks"'),
        ("a.toml", 'edges = [{tail="s", head="t", los=5}]', 'unknown key "los" in edge 1.*"loss"'),
        ("a.toml", 'edges = [{tail="s", head="t", loss=101}]', "loss must be a number from 0 to 100"),
        ("a.toml", 'edges = [["s","t"], {tail="s", head="t", id="e1"}]', 'two edges have the id "e1"'),
        ("a.toml", "edges = " + "[" * 5000, "nested"),
        ("a.toml", "a." * 5000 + "a = 1", "nested"),
        ("a.json", "[" * 50 + "]" * 50, "nested"),
        ("a.gml", "graph [ " * 5000, "nested"),
        ("a.dot", "graph " + "{" * 5000, "nested"),
        ("a.graphml", "<graphml>" * 5000, "nested"),
        ("a.graphml", '<!DOCTYPE g [<!ENTITY x SYSTEM "file:///etc/passwd">]><graphml>&x;</graphml>', "entit"),
        (
            "a.dot",
            "graph {{" + " ".join(f"a{n}" for n in range(400)) + "} -- {" + " ".join(map(str, range(400))) + "}}",
            "limit",
        ),
        ("a.txt", b"a b\n" * (2**22 + 1), "16 MiB"),
        ("a.txt", "a b\nc\n", "line 2"),
        ("a.gml", b"\x1f\x8b\x08\0\0", "not a text file"),
        ("a.csv", "", "no links"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_refusals(tmp_path, name, content, phrase):
    with pytest.raises(TopologyError, match=phrase):
        load(written(tmp_path, name, content))


def test_a_shared_label_is_ambiguous_and_ids_tell_the_nodes_apart(tmp_path):
    nodes = 'node [ id 7 label "BBN" ] node [ id 9 label "BBN" ] node [ id 1 label "&quot;9&quot; &#233;" ]'
    path = written(tmp_path, "a.gml", f"graph [ {nodes} edge [ source 7 target 9 ] edge [ source 9 target 1 ] ]")
    with pytest.raises(TopologyError, match='"BBN#7", "BBN#9"'):
        load(path, source="BBN", sinks=[1])
    network = load(path, source=7, sinks=["BBN#9", '"9" é'])
    assert (network.source, network.sinks) == ("BBN#7", ("BBN#9", '"9" é'))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.dot", "digraph { a -> b -> c; a -> d }"),
        ("a.dot", 'graph { source=a; sinks="c, d"; a -- b -- c; a -- d }'),
        ("a.dot", "graph { a [role=source]; c, d [role=sink]; a -- b -- c; a -- d }"),
        ("a.csv", "tail,head\na,b\nb,c\na,d"),
    ],
)
def test_source_and_sinks_come_from_the_file_or_its_shape(tmp_path, name, content):
    network = load(written(tmp_path, name, content))
    assert (network.source, network.sinks) == ("a", ("c", "d"))


def test_what_networkx_writes(tmp_path):
    graph = nx.MultiGraph(nx.petersen_graph())
    graph.add_edge(0, 1, bw=10)
    nx.write_gml(graph, tmp_path / "a.gml")
    nx.write_graphml(graph, tmp_path / "a.graphml")
    nx.write_edgelist(graph, tmp_path / "a.edgelist")
    document = nx.node_link_data(graph)
    links = document.pop("links" if "links" in document else "edges")  # the key depends on networkx's release
    for key in ("links", "edges"):
        (tmp_path / f"{key}.json").write_text(json.dumps(document | {key: links}))
    for topology in (graph, *tmp_path.iterdir()):
        facts = info(topology, source=0, sinks=[1])
        assert (facts["nodes"], facts["links"], facts["capacity"]) == (10, 16, 4)


def test_a_mininet_topo_as_an_object_and_in_a_custom_file(tmp_path):
    topo = Topo()
    topo.addLink(topo.addHost("h1"), topo.addSwitch("s1"), bw=5, delay="2ms")
    topo.addLink("s1", topo.addHost("h2"))
    assert [(edge.bw, edge.delay) for edge in load(topo, source="h1", sinks=["h2"]).edges] == [(5, 2), (0, 0)]
    custom = written(tmp_path, "mine.py", "from mininet.topo import LinearTopo\ntopos = {'line': LinearTopo}\n")
    assert info(f"{custom}:line,3")["nodes"] == 6
    with pytest.raises(TopologyError, match="ZeroDivisionError"):
        info(written(tmp_path, "broken.py", "1 / 0"))


def test_every_zoo_network_that_topohub_ships_keeps_its_links():
    paths = list((resources.files("topohub") / "data" / "topozoo").iterdir())
    assert len(paths) > 200
    for path in paths:
        document, graph = json.loads(path.read_text()), read(str(path))
        assert len(graph.nodes) == len(document["nodes"])
        assert len(graph.links) == sum(edge["source"] != edge["target"] for edge in document["edges"])
