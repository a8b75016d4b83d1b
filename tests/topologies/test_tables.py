"""Plain tables could be many things. Each is read as the graph that was written, or slnc asks."""

import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from samples import written

from slnc.topologies import TopologyError, info
from slnc.topologies.readers import read


def write_matrix(graph, path, **options):
    np.savetxt(path, nx.to_numpy_array(graph, nodelist=range(len(graph)), weight=None), **options)


def write_counted(graph, path):
    lines = [(len(graph), graph.number_of_edges()), *graph.edges]
    path.write_text("".join(f"{one} {other}\n" for one, other in lines))


WRITERS = {
    "edgelist": nx.write_edgelist,
    "edgelist bare": lambda graph, path: nx.write_edgelist(graph, path, data=False),
    "edgelist commas": lambda graph, path: nx.write_edgelist(graph, path, delimiter=","),
    "edgelist weights": nx.write_weighted_edgelist,
    "adjlist": nx.write_adjlist,
    "adjlist multiline": nx.write_multiline_adjlist,
    "matrix": write_matrix,
    "matrix whole": lambda graph, path: write_matrix(graph, path, fmt="%d", delimiter=","),
    "matrix weights": lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph), fmt="%d"),
    "counted": write_counted,
    "pajek": nx.write_pajek,
    "gexf": nx.write_gexf,
}


def unordered(pairs):
    return Counter(frozenset(map(str, pair)) for pair in pairs)


@pytest.mark.parametrize("writer", WRITERS)
def test_random_graphs_are_never_misread(tmp_path, writer):
    rng, path, format, asked = random.Random(writer), tmp_path / "net.txt", writer.split()[0], 0
    for _ in range(100):
        size = rng.randint(3, 9)
        graph = nx.gnm_random_graph(size, rng.randint(size, 2 * size), seed=rng)
        nx.set_edge_attributes(graph, {edge: rng.randint(1, 9) for edge in graph.edges}, "weight")
        WRITERS[writer](graph, path)
        try:
            links = read(path).links
        except TopologyError as error:
            assert format in str(error).partition("--format")[2]
            links, asked = read(path, format).links, asked + 1
        assert unordered((link.tail, link.head) for link in links) == unordered(graph.edges), path.read_text()
    assert asked < 20


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("0 1\n1 0", {"matrix": 1, "edgelist": 2}),
        ("0 3 5\n3 0 0\n5 0 0", {"matrix": 2, "edgelist": 3}),
        ("1 2 100\n1 3 200\n2 2 300", {"matrix": 3, "edgelist": 2}),
        ("4 3\n1 2\n2 3\n1 4", {"counted": 3, "edgelist": 4}),
        ("1 2 3\n2 4\n3 4", {"edgelist": 3, "adjlist": 4}),
    ],
)
def test_two_readings_are_named_and_format_settles_it(tmp_path, text, readings):
    path = written(tmp_path, "a.txt", text)
    with pytest.raises(TopologyError, match=f"could be .* or .*--format {' or '.join(readings)}"):
        info(path)
    assert {format: info(path, format=format)["links"] for format in readings} == readings


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("[[0 1 1]\n [1 0 0]\n [1 0 0]]", "0-1 0-2"),
        ("a b c\n0 1 0\n1 0 1\n0 1 0", "a-b b-c"),
        ("a 0 1 0\nb 1 0 1\nc 0 1 0", "a-b b-c"),
        ("0 1 2 3\n1 0 1 0\n2 1 0 1\n3 0 1 0", "1-2 2-3"),
        (",b,a,c\na,1,,\nb,,1,1\nc,1,,", "a-b b-c"),
        ("%%MatrixMarket matrix coordinate pattern symmetric\n3 3 2\n2 1\n3 2", "2-1 3-2"),
        ("c DIMACS\np edge 3 2\ne 1 2\ne 2 3", "1-2 2-3"),
        ("3 2\n2\n1 3\n2", "1-2 2-3"),
        ("Source,Target,Type,Id,Weight\na,b,Undirected,0,1", "a-b"),
        ("# FromNodeId\tToNodeId\n1\t2", "1-2"),
        ("src_node,src_port,dst_node,dst_port\ns1,1,s2,1\ns2,2,s3,1", "s1-s2 s2-s3"),
        ("Port A,Device A,Port B,Device B\neth0,r1,eth0,r2", "r1-r2"),
        ("link,router_a,router_b,bw\nL1,a,b,10", "a-b"),
        ("id,u,v\n1,a,b", "a-b"),
        (",0,1\n0,a,b\n1,b,c\n2,a,c", "a-b b-c a-c"),
        ('"","V1","V2"\n"1","a","b"', "a-b"),
        ("h,1 h,2\nh,2 h,3", "h,1-h,2 h,2-h,3"),
        (",a,b,c\na,0,1,9999\nb,1,0,7\nc,9999,7,0", "a-b b-c"),
        ("a -> b\nb -> c", "a-b b-c"),
    ],
)
def test_other_layouts(tmp_path, text, links):
    assert [f"{link.tail}-{link.head}" for link in read(written(tmp_path, "a.txt", text)).links] == links.split()


@pytest.mark.parametrize(
    "text",
    [
        "Notes on the network\nIt has four routers, and a spare.\nAsk me",
        "0 1 1 0\n1 0 0 1\n1 0 0 1",
        "just\nwords",
        "a pp b\nb pp c\nb pp d",
        "SW,s1,8\nES,h1,1\nLINK,e1,s1,0,h1,0",
        "SUID,interaction,name\n71,pp,a (pp) b",
    ],
)
def test_other_text_is_no_network(tmp_path, text):
    with pytest.raises(TopologyError, match="--format"):
        info(written(tmp_path, "a.txt", text))


@pytest.mark.parametrize(
    "text",
    [
        "Backbone,,,\n,,,\n,a,b,c\na,0,1,1\nb,0,0,1\nc,0,0,0\n",
        ",A,B,C\na,0,1,1\nb,0,0,1\nc,0,0,0\n",
        "c,b,a,\n1,1,0,a\n1,0,0,b\n0,0,0,c\n",
    ],
    ids=["a title", "a header in capitals", "labels on the right"],
)
def test_a_labelled_matrix_as_a_sheet_may_have_it(text, tmp_path):
    (path := tmp_path / "sheet.csv").write_text(text)
    assert sorted((link.tail, link.head) for link in read(path).links) == [("a", "b"), ("a", "c"), ("b", "c")]


def test_a_total_is_left_out_wherever_the_ends_stand(tmp_path):
    (path := tmp_path / "sheet.csv").write_text("bw,target,source\n10,b,a\n10,c,b\n20,,Total\n")
    assert [(link.tail, link.head) for link in read(path).links] == [("a", "b"), ("b", "c")]


def test_a_name_in_full_width_letters_gets_a_warning(tmp_path):
    (path := tmp_path / "sheet.csv").write_text("source,target\nOslo,Lund\nＯｓｌｏ,Bergen\n")
    with pytest.warns(UserWarning, match="are two nodes"):
        info(path)
