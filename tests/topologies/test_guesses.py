"""What a file leaves open is settled once for all of it, and said. Where nothing settles it, the user is asked."""

import json
import re
from importlib import resources

import pytest
from helpers import DATA
from samples import written

from slnc.controller import plan
from slnc.topologies import TopologyError, info, load
from slnc.topologies.read_options import read_options
from slnc.topologies.readers import read, read_with

FOLDER = DATA / "topologies"


def as_text(graph):
    """Such as "a-b bw=10, b-c"."""
    settings = ([f"{key}={value:g}" for key, value in link.settings().items()] for link in graph.links)
    return ", ".join(
        " ".join([f"{link.tail}-{link.head}", *own]) for link, own in zip(graph.links, settings, strict=True)
    )


def triangle(*settings):
    return ", ".join(f"{ends} {own}".strip() for ends, own in zip(("a-b", "b-c", "a-c"), settings, strict=True))


def node_link(nodes, pairs):
    return json.dumps({"nodes": nodes, "links": [{"source": one, "target": other} for one, other in pairs]})


@pytest.mark.parametrize(
    ("name", "nodes", "links", "note"),
    [
        ("by-index.json", 4, "1-3, 1-4, 2-3, 2-4", "for positions in the list"),
        ("config_by_node.py", 3, triangle("bw=5", "bw=3", ""), "at their two ends"),
        ("containers.py", 2, "a-c bw=10 delay=5", "dimage"),
        (
            "counts-and-switches.txt",
            5,
            ", ".join(f"{host}-{switch} bw=10000 delay=0.001" for switch in "34" for host in "012"),
            "left out line 2",
        ),
        ("matrix-with-total.csv", 3, "a-b, a-c, b-c", "left out line 5"),
        ("merge.clab.yml", 3, triangle("bw=10 delay=5", "bw=10 loss=1 delay=5", "bw=10 delay=5"), "kind"),
        ("nanoseconds.csv", 3, triangle("bw=100000 delay=0.001", "bw=100000 delay=0.0005", "bw=25000 delay=0.001"), ""),
        ("nearly-both-ways.csv", 4, "a-b, b-a, b-c, c-b, a-c, c-a, c-d", "in both directions, and so counts twice"),
        ("small_queue.py", 3, triangle(*["bw=2 delay=5 queue=10"] * 3), ""),
        ("src-dest.json", 3, triangle("bw=10 delay=5", "bw=10 delay=5", "bw=2 delay=20"), ""),
        ("tabs-under-spaces.txt", 3, triangle("bw=10", "bw=10", "bw=2"), ""),
        ("tbf_latency.py", 3, triangle(*["bw=10"] * 3), "latency_ms"),
        ("thousands-dot.csv", 3, triangle("bw=1000 delay=0.5", "bw=10000 delay=1.5", "bw=100 delay=2"), "thousands"),
        ("unnamed-units.txt", 3, triangle("bw=10 delay=5", "bw=10 delay=5", "bw=2 delay=20"), "by their units"),
        ("weighted-triples.json", 3, "a-b, b-c, a-c", 'left out the links\' "weight"'),
        ("with-ports.csv", 3, "r1-r2, r2-r3, r1-r3", "a node and its port"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_files_as_people_have_them(name, nodes, links, note):
    graph = read(FOLDER / name)
    assert (len(graph.nodes), as_text(graph)) == (nodes, links)
    assert note in " ".join(graph.notes) if note else not graph.notes


def test_counts_and_switches_are_no_links():
    assert load_quietly(FOLDER / "counts-and-switches.txt", source=3, sinks=[4]).capacity == 3


def load_quietly(path, **options):
    with pytest.warns(UserWarning):
        return load(path, **options)


@pytest.mark.parametrize(
    ("text", "links", "note"),
    [
        ('from,to,bw,delay\na,b,"1,000",0.5', "a-b bw=1000 delay=0.5", "thousands"),
        ("from;to;delay;weight\na;b;1,250;0,5", "a-b delay=1.25", "decimal mark"),
        ("from;to;speed\na;b;2,5 Gbps\nb;c;1.000 Mbps", "a-b bw=2500, b-c bw=1000", "thousands"),
        ("from;to;bw\na;b;1 000\nb;c;2.500,5", "a-b bw=1000, b-c bw=2500.5", ""),
        ("from;to;bw\na;b;1.544\nb;c;0.5", "a-b bw=1.544, b-c bw=0.5", ""),
        ("from,to,bw\na,b,1.544", "a-b bw=1.544", ""),
        ("from to bw\na b 1.544", "a-b bw=1.544", "--assume decimal-comma"),
        ("a b 0,5ms\nb c 1,5ms", "a-b delay=0.5, b-c delay=1.5", "by their units"),
        ("a b 10 Mbps 7 5 ms 1%\nb c 1 Gbps 7 2 ms 0", "a-b bw=10 loss=1 delay=5, b-c bw=1000 delay=2", "column 4"),
        ("a b 10Mbps\nb c 10", "a-b, b-c", "column 3"),
        ("a->b bw=10 delay=5ms\nb->c", "a-b bw=10 delay=5, b-c", ""),
        ("a b\t10Mbps\nb c\t5Mbps", "a-b bw=10, b-c bw=5", "by their units"),
        ("a\tb\nb\tc\nc a", "a-b, b-c, c-a", ""),
        ("| from | to |\n|---|---|\n| a | b |", "a-b", ""),
        ("from,to\na,b\nfrom,to\nb,c", "a-b, b-c", ""),
        ("s1:1,s2:1\ns2:2,s3:1", "s1-s2, s2-s3", "--assume no-ports"),
        ("Local,Remote\nR1:Gi0/0,R2:Gi0/1\nR2:Gi0/2,R3:Gi0/0", "R1-R2, R2-R3", "--assume no-ports"),
        ("10.0.0.1,10.0.1.1\n10.0.0.2,10.0.1.2", "10.0.0.1-10.0.1.1, 10.0.0.2-10.0.1.2", ""),
        ("A,B,cost,delay\na,e,1,5\nb,e,1,2", "a-e delay=5, b-e delay=2", 'columns "A" and "B"'),
        ("h1,s1-eth1\nh2,s1-eth2", "h1-s1, h2-s1", "--assume no-ports"),
        ("x:a,x:b\nx:b,y:a", "x:a-x:b, x:b-y:a", "--assume ports"),
        ("10.0.0.1,s1\n10.0.0.2,s2\ns1,s2", "10.0.0.1-s1, 10.0.0.2-s2, s1-s2", ""),
        ("3 1 2\n2\n0 2 1Gbps 0\n1 2 1Gbps 0\nnodes, switches, links", "0-2 bw=1000, 1-2 bw=1000", "lines 2, 5"),
        ("4 6\n1 2\n1 3\n2 4\n3 4", "4-6, 1-2, 1-3, 2-4, 3-4", "if it counts the nodes"),
        (",a,b,Total\na,0,1,1\nb,1,0,1\nTotal,1,1,2", "a-b", 'the nodes\' "Total"'),
        (",a,b,Notes\n,km,km,\na,0,1,new\nb,1,0,", "a-b", 'line 2; the nodes\' "Notes"'),
        ("a,b,c,\n0,1,1,a\n1,0,0,b\n1,0,0,c\n2,1,1,Total", "a-b, a-c", "left out line 5"),
        ("from;to;bw（Mbit/s）\na;b;1.000E+01", "a-b bw=10", ""),
        (node_link([{"id": 1}, {"id": 0}], [(0.0, 1.0)]), "0-1", "--assume positions"),
        (";a;b;c\na;0;1;1\nb;1;0;0\nc;1;0;0\nSumme;2;1;1", "a-b, a-c", "left out line 5"),
        (node_link([{"id": 2}, {"id": 0}, {"id": 1}], [(0, 1)]), "0-1", "--assume positions"),
        (node_link([{"name": "a"}, {"name": "b"}], [(0, 1)]), "a-b", "--assume ids"),
        (node_link([{"id": 1, "name": "a"}, {"id": 2, "name": "b"}], [("a", "b")]), "a-b", "nodes' names"),
        (node_link(["a", "b"], [("a", "b"), ("b", "typo")]), "a-b, b-typo", '"typo"'),
        (node_link(["a", "b"], [({"id": "a"}, {"id": "b"})]), "a-b", ""),
        ('{"links": [{"src-switch": "a", "dst-switch": "b", "bw": 1}]}', "a-b bw=1", ""),
        ('{"topology": {"links": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]}}', "a-b, b-a", "counts twice"),
        ('{"hosts": ["a", "b"], "links": [["a", "b", 10]]}', "a-b delay=10", "as P4 does"),
        ("strict graph { a -- b [bw=5]; b -- a [delay=3] }", "a-b bw=5 delay=3", ""),
    ],
    ids=lambda value: value[:24],
)
def test_one_reading_holds_for_the_whole_file(tmp_path, text, links, note):
    graph = read(written(tmp_path, "a.txt", text))
    assert as_text(graph) == links
    assert note in " ".join(graph.notes) if note else not graph.notes


@pytest.mark.parametrize(
    ("text", "where", "readings"),
    [
        ("from;to;bw\na;b;1\nb;c;1.000", "line 3", {"decimal-point": "a-b bw=1, b-c bw=1", "decimal-comma": "bw=1000"}),
        ('from,to,Speed (Mbps)\na,b,"1,500"', "line 2", {"decimal-point": "bw=1500", "decimal-comma": "bw=1.5"}),
        ("from;to;bw\na;b;0,5\nb;c;0.5\na;c;2.000", "line 4", {"decimal-comma": "a-c bw=2000"}),
        (node_link([{"id": 1}, {"id": 7}], [(0, 7)]), "link number 1", {"ids": "0-7"}),
        ("3 1 9\n2\n0 2 1 0\n1 2 1 0\n0 1 1 0", "lines 1 and 2", {}),
        ("4 5 1 4\n1 2 9\n1 3 9\n2 3 5\n2 4 7\n3 4 9", "line 1", {}),
        ("node,x,y\na,1,1\nb,2,2\nc,3,3\nd,4,4\nsource,target\na,b", "line 6", {}),
        ('{"links": [["a", "b", 10]]}', "--format p4 or node-link", {}),
    ],
    ids=lambda value: str(value)[:24],
)
def test_where_nothing_decides_the_place_and_the_option_are_named(tmp_path, text, where, readings):
    path = written(tmp_path, "a.txt", text)
    with pytest.raises(TopologyError, match=where) as refusal:
        read(path)
    assert ("--assume" if readings else "--format") in str(refusal.value)
    for word, links in readings.items():
        assert as_text(read_with(path, read_options(assume=word))).endswith(links)


@pytest.mark.parametrize(
    ("text", "word", "links"),
    [
        (node_link([{"id": 2}, {"id": 0}, {"id": 1}], [(0, 1)]), "positions", "2-0"),
        ("r1:eth0,r2:eth0", "no-ports", "r1:eth0-r2:eth0"),
        ("x:a,y:a\ny:a,z:b", "ports", "x-y, y-z"),
    ],
    ids=lambda value: value[:24],
)
def test_a_guess_can_be_overruled(tmp_path, text, word, links):
    graph = read_with(written(tmp_path, "a.txt", text), read_options(assume=word))
    assert (as_text(graph), graph.notes) == (links, ())


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", ",a,b,c\n", "header of a matrix"),
        ("a.csv", "a,b,c,d\n", "header of a matrix"),
        ("a.txt", "0 1 2 3 4\n", "header of a matrix"),
        ("a.csv", "node,a,b,c\na,0,1,1\n", 'no row for "b", "c"'),
        ("a.csv", ",a,b\na,0,1\nb,1,0\nc,1,0\n", "no column for line 4"),
        ("a.csv", ",a,b,c\na,0,1,1\nb,1,0,#REF!\nc,1,1,0\n", 'line 3 has "#REF!"'),
        ("a.max", "p max 2 1\na\n", "no format that slnc knows"),
        ("a.csv", "to,bw\na,10Mbps\nb,5Mbps\n", "do not look like the links' ends"),
        ("a.csv", "from,to\na,b\n\nnode,x,y\na,1,1", "line 4 looks like the header of a table of nodes"),
        ("a.txt", "router\nA NA 1 1\nB NA 1 2\nlink\nA B 1Mbps 1 10ms 10", "ndnSIM"),
        ("a.conf", "[nodes]\na: _\nb: _\n[links]\na:b delay=10ms", "Mini-NDN"),
        ("a.graph", "NODES 2\nlabel x y\na 0 0\nb 1 1\nEDGES 1\nlabel src dest\ne 0 1", "REPETITA"),
        ("a.txt", "1 Oslo\n2 Lund\n#\n1 2\n", "Trivial Graph Format"),
        ("a.tcl", "$ns duplex-link $a $b 1Mb 10ms DropTail", "ns-2"),
        ("a.txt", "graph TD\n  A --> B", "Mermaid"),
        ("a.txt", "h1-eth0<->s1-eth1 (OK OK)", "Mininet's `links`"),
        ("mine", "from mininet.net import Mininet", "end its name with .py"),
        ("a.yml", "services:\n  a:\n    image: x", "Docker Compose"),
        ("a.yml", "name: x", "no containerlab lab"),
        ("a.json", '{"elements": {"edges": []}}', "Cytoscape"),
        ("a.gns3", '{"project_id": "x", "topology": {"links": [{"nodes": []}]}}', "GNS3"),
        ("a.txt", "[[0, 1],\n[1, 2],\n[0, 2]]", "bare list"),
        ("a.gml", "<!DOCTYPE html>\n<html></html>", "download the raw file"),
        ("a.gml", "version https://git-lfs.github.com/spec/v1\nsize 3", "git lfs pull"),
        ("a.xlsx", b"PK\x03\x04abc", "save the sheet as CSV"),
        ("a.py", "from mn_wifi.net import Mininet_wifi", "Mininet-WiFi"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_another_format_is_refused_with_the_true_cause(tmp_path, name, content, cause):
    with pytest.raises(TopologyError, match=re.escape(cause)):
        read(written(tmp_path, name, content))


def test_lengths_become_delays_on_request(tmp_path):
    path = written(tmp_path, "a.csv", "tail,head,Length (km),delay\na,b,200,\nb,c,100,7\na,c,,")
    assert "--delay-per-km" in info(path)["notes"][0]
    assert [edge.delay for edge in load_quietly(path, delay_per_km="5us").edges] == [1, 7, 0]
    assert len(info(path, delay_per_km=0.005)["notes"]) == 2  # one link keeps its own, and one gets none


def test_the_lengths_of_topohub_reach_a_plan():
    document = json.loads((resources.files("topohub") / "data/sndlib/polska.json").read_text())
    made = plan("topohub:sndlib/polska", source="Warsaw", sinks=["Gdansk"], delay_per_km="5us")
    delays = {edge.id: edge.delay for edge in made.topology.edges}
    assert delays == pytest.approx({f"e{n}": edge["dist"] / 200 for n, edge in enumerate(document["edges"], 1)})


@pytest.mark.parametrize(
    ("topology", "options", "phrase"),
    [
        ("paper", {"delay_per_km": "5us"}, "no link has a length"),
        (FOLDER / "slow.csv", {"delay_per_km": "5us"}, "no link has a length"),
        ("paper", {"delay_per_km": 5}, "such as 5us"),
        ("paper", {"assume": "position"}, 'did you mean "positions"'),
        ("paper", {"assume": ["ids", "positions"]}, "not both"),
        ("paper", {"script_args": "3"}, "only a .py script"),
    ],
)
def test_options_that_cannot_apply(topology, options, phrase):
    with pytest.raises(TopologyError, match=phrase):
        info(topology, **options)
