"""The formats of datasets, drawing programs and other emulators."""

import pytest
from samples import FILES, SAVED_AS, TRIANGLES, written

from slnc.controller.options import FORMAT_NAMES
from slnc.topologies import TopologyError, info, load
from slnc.topologies.readers import read
from slnc.topologies.readers.formats import FORMATS

NUMBERED = ("brite", "inet")
KNOWN_BY_NAME_ALONE = ("rocketfuel-latencies", "rocketfuel-weights")
YED_GML = """Creator "yFiles"
graph [ directed 1
  node [ id 0 label "a" graphics [ x 1.0 y 2.0 ] ] node [ id 1 label "b" ] node [ id 2 label "c" ]
  node [ id 3 label "a group" isGroup 1 ]
  edge [ source 0 target 1 graphics [ targetArrow "standard" ] ]
  edge [ source 1 target 2 graphics [ sourceArrow "standard" ] ]
  edge [ source 0 target 2 graphics [ fill "#000000" ] ] ]
"""


def as_text(graph):
    """Each link as DOT would write it."""
    return [f"{link.tail}{'--' if link.id in graph.two_way else '->'}{link.head}" for link in graph.links]


def test_every_format_has_a_sample_and_is_in_the_help(tmp_path):
    samples = [*((f"net.{suffix}", text) for suffix, text in FILES.items()), *TRIANGLES.values()]
    assert {read(written(tmp_path, *sample)).format for sample in samples} == set(FORMATS) == set(FORMAT_NAMES)


@pytest.mark.filterwarnings("ignore:.*read as Latin-1")
@pytest.mark.parametrize("sample", TRIANGLES)
def test_every_format_however_it_was_saved_or_named(tmp_path, sample):
    (name, text), format = TRIANGLES[sample], sample.split()[0]
    a, b, c = "012" if format in NUMBERED else ("Zürich", "Bern", "Genf")
    for save in SAVED_AS.values():
        unnamed = written(tmp_path, "no suffix", save(text))
        graphs = [read(written(tmp_path, name, save(text))), read(unnamed, format)]
        for graph in graphs if format in KNOWN_BY_NAME_ALONE else [*graphs, read(unnamed)]:
            assert (graph.format, sorted(graph.nodes), len(graph.two_way)) == (format, sorted((a, b, c)), 3)
            assert sorted(sorted((link.tail, link.head)) for link in graph.links) == sorted(
                map(sorted, [(a, b), (b, c), (a, c)])
            )


@pytest.mark.parametrize(
    ("sample", "position", "bw", "delay"),
    [
        *((sample, (8.5, 47.4), 40, 0) for sample in ("sndlib", "sndlib xml", "gexf", "pajek", "containerlab")),
        *((sample, (8.5, 47.4), 40, 2) for sample in ("brite", "miniedit")),
        *((sample, None, 40, 2) for sample in ("p4", "p4 app")),
        ("inet", (8.5, 47.4), 0, 0),
        ("rocketfuel-latencies", None, 0, 2),
        ("rocketfuel-weights", None, 0, 0),
    ],
)
def test_places_and_link_settings_are_kept(tmp_path, sample, position, bw, delay):
    graph = read(written(tmp_path, *TRIANGLES[sample]))
    first, second = graph.links[:2]
    assert (graph.nodes[first.tail].position, first.bw, first.delay, second.bw) == (position, bw, delay, 0)


@pytest.mark.parametrize(
    ("name", "text", "links"),
    [
        ("a.gml", YED_GML, "a->b c->b a--c"),
        (
            "a.gml",
            'Creator "igraph"\ngraph\n[\n node [ id 0 name "a" ] node [ id 1 name "b" ]\n'
            " edge [ source 1 target 0 weight NaN ] ]",
            "b--a",
        ),
        ("a.dot", "digraph { a -> b [dir=none]; b:n -> c:p:s; c -> a [dir=both] }", "a--b b->c c--a"),
        ("a.dot", 'digraph { a [label="<l> x | <r> y"]; b [label=<<b>z</b>>]; a:l -> b }', "a->b"),
        ("a.dot", "strict graph { subgraph s { a b } c -- subgraph s; a -- c }", "c--a c--b"),
        ("a.net", "*Vertices 3\n*Arcslist\n1 2 3\n*Edges\n2 3", "1->2 1->3 2--3"),
        ("a.net", "*Vertices 2\n*Matrix\n0 1\n0 0", "1->2"),
        ("lab.conf", "a[0]=A\nb[0]=A\nc[0]=A\nc[1]=B\nd[0]=B\nd[1]=alone", "a--A b--A c--A c--d"),
        ("p4app.json", '{"targets": {"mininet": {"num-hosts": 2}}}', "h1--s1 h2--s1"),
        ("a.yml", "topology:\n  links:\n    - endpoints: [no:e1, 1.10:e1]", "no--1.10"),
    ],
    ids=lambda value: value[:20],
)
def test_dialects(tmp_path, name, text, links):
    assert as_text(read(written(tmp_path, name, text))) == links.split()


def test_a_shared_segment_is_explained_and_a_lab_may_be_its_folder(tmp_path):
    written(tmp_path, "lab.conf", "a[0]=LAN\nb[0]=LAN\nc[0]=LAN")
    assert info(tmp_path)["notes"] == ['each collision domain of more than two machines became a relay: "LAN"']


@pytest.mark.parametrize(
    ("attribute", "bw", "delay"),
    [
        ('bandwidth="1Gbps"', 1000, 0),
        ('"Capacity (Gbit/s)"=2', 2000, 0),
        ("latency_ms=7", 0, 7),
        ('Latency="0.5s"', 0, 500),
        ('"Latency (ns)"=2000', 0, 0.002),
    ],
)
def test_a_setting_under_another_name_is_used_if_it_has_a_unit(tmp_path, attribute, bw, delay):
    graph = read(written(tmp_path, "a.dot", f"graph {{ a -- b [{attribute}] }}"))
    assert (graph.links[0].bw, graph.links[0].delay, graph.notes) == (bw, delay, ())


@pytest.mark.parametrize("attribute", ["capacity", "LinkSpeedRaw", "latency", "rtt", "packet_drop"])
def test_without_a_unit_it_is_mentioned(tmp_path, attribute):
    path = written(tmp_path, "a.dot", f"digraph {{ a -> b [{attribute}=10] }}")
    with pytest.warns(UserWarning, match=f'left out the links\' "{attribute}"'):
        (edge,) = load(path).edges
    assert (edge.bw, edge.delay, edge.loss) == (0, 0, 0)


def test_settings_in_labels_commands_and_defaults(tmp_path):
    labelled = read(written(tmp_path, "a.dot", 'graph { a -- b [label="10Mbps, 5ms"] }'))
    assert 'left out the links\' "label"' in labelled.notes[0]
    lab = "topology:\n  nodes: {a: {exec: [tc qdisc add dev e1 root netem]}}\n  links: [{endpoints: [a:e1, b:e1]}]"
    assert "by running tc" in read(written(tmp_path, "a.yml", lab)).notes[0]
    app = '{"topology": {"default_bw": 3, "links": [["h1", "s1"]]}}'
    assert read(written(tmp_path, "p4app.json", app)).links[0].bw == 3


def test_undirected_frees_the_links(tmp_path):
    path = written(tmp_path, "a.dot", "digraph { a -> b -> c -> a }")
    assert [load(path, source="a", sinks=["c"], undirected=free).capacity for free in (False, True)] == [1, 2]
    with pytest.raises(TopologyError, match="either directed or undirected"):
        load(path, directed=True, undirected=True)


@pytest.mark.parametrize(
    ("name", "text", "phrase"),
    [
        ("a.txt", TRIANGLES["sndlib"][1].partition("  L3")[0], "cut short"),
        ("a.brite", TRIANGLES["brite"][1].partition("2\t0\t2")[0], "cut short"),
        ("a.net", "*Vertices 2\n*Edges\n1 3", "line 3 names vertex 3"),
        ("a.net", "*Vertices 999999999", "limit"),
        ("a.txt", "999999 1\n1 2", "limit"),
        ("a.json", '{"targets": {"mininet": {"num-hosts": 999999999}}}', "limit"),
        ("a.yml", "topology: " + "[" * 50 + "]" * 50, "nested"),
        ("a.yml", "topology:\n  links:\n    - endpoints: [a:1, b:1, c:1]", "two endpoints"),
        ("a.gexf", "<gexf>" * 5000, "nested"),
        ("a.gexf", '<!DOCTYPE g [<!ENTITY x "y">]><gexf>&x;</gexf>', "entit"),
        ("a.xml", "<svg/>", "<svg> is not GraphML, GEXF or SNDlib"),
        ("a.edgelist", "a b {'w': " + "[" * 5000 + "}", "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(tmp_path, name, text, phrase):
    with pytest.raises(TopologyError, match=phrase):
        info(written(tmp_path, name, text))


def test_an_unknown_format_gets_a_suggestion(tmp_path):
    with pytest.raises(TopologyError, match=r'unknown format "matrx".*"matrix"'):
        info(written(tmp_path, "a.txt", "a b"), format="matrx")
