"""Small files of the kinds that are easy to misread, each with its right reading."""

import pytest
from helpers import DATA
from samples import written

from slnc.topologies import TopologyError, info, load
from slnc.topologies.readers import read

FOLDER = DATA / "topologies"


def ends(graph):
    return [(link.tail, link.head) for link in graph.links]


@pytest.mark.filterwarnings("ignore:.*are two nodes")
@pytest.mark.parametrize(
    ("name", "format", "nodes", "links", "directed"),
    [
        ("matrix.txt", "matrix", "0 1 2 3", "0-1 0-2 1-3 2-3", True),
        ("matrix-labelled.csv", "matrix", "a b c d", "a-b a-c b-d c-d", False),
        ("star.adjlist", "adjlist", "a b c d", "a-b a-c a-d b-d c-d", False),
        ("counted.txt", "counted", "1 2 3 4", "1-2 1-3 2-4 3-4 2-3", False),
        ("header-uv.csv", "edgelist", "a b c d", "a-b a-c b-d c-d", False),
        ("spreadsheet.csv", "edgelist", "Oslo Bergen Lund", "Oslo-Bergen Oslo-Lund Bergen-Lund", False),
        ("near-duplicate.csv", "edgelist", "Oslo Bergen oslo Lund", "Oslo-Bergen oslo-Lund Bergen-Lund", False),
        ("ring.gexf", "gexf", "Oslo Lund Kiel", "Oslo-Lund Lund-Kiel Oslo-Kiel", True),
        ("no-arrows.graphml", "graphml", "a b c", "a-c b-a c-b", False),
        ("link_order.py", "mininet", "a b c", "a-b b-c a-c", False),
        ("imports_sibling.py", "mininet", "a b c", "a-b b-c a-c", False),
    ],
)
def test_nodes_and_links(name, format, nodes, links, directed):
    graph = read(FOLDER / name)
    assert (graph.format, list(graph.nodes), not graph.two_way) == (format, nodes.split(), directed)
    assert list(map("-".join, ends(graph))) == links.split()


@pytest.mark.parametrize("lines", [3, 4])
def test_an_adjacency_list_needs_neither_its_suffix_nor_its_last_line(tmp_path, lines):
    text = "\n".join((FOLDER / "star.adjlist").read_text().splitlines()[:lines])
    assert ends(read(written(tmp_path, "star.txt", text))) == ends(read(FOLDER / "star.adjlist"))


def test_names_that_are_tuples():
    graph = read(FOLDER / "grid.edgelist")
    assert (list(graph.nodes), len(graph.links)) == (["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"], 4)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("attributes.edgelist", [(10, 0, 2), (5, 0, 0)]),
        ("spreadsheet.csv", [(10, 2, 0), (0, 3, 0), (10, 1, 0)]),
        ("latencies.intra", [(0, 3, 0), (0, 5, 0)]),
        ("slow.csv", [(0.02, 1000, 0), (11, 5, 0)]),
        ("link_order.py", [(0, 0, 0), (0, 0.1, 0), (10, 0, 0)]),
    ],
)
def test_link_settings(name, settings):
    assert [(link.bw, link.delay, link.loss) for link in read(FOLDER / name).links] == settings


def test_rocketfuel_lists_each_link_twice():
    assert ends(read(FOLDER / "latencies.intra")) == [
        ("North,+Vale12", "East,+Vale7"),
        ("East,+Vale7", "Port+Ash,+Vale9"),
    ]


def test_what_was_left_out_or_looks_misspelt_is_said(cli):
    assert "note: left out line 6" in cli.here("info", FOLDER / "spreadsheet.csv").out
    assert '"Oslo" and "oslo"' in cli("info", FOLDER / "near-duplicate.csv").err


def test_plain_lines_of_a_drawing_go_both_ways():
    assert load(FOLDER / "no-arrows.graphml", source="a", sinks=["c"]).capacity == 2


def test_what_a_script_prints_stays_out_of_the_json(cli):
    assert cli("info", FOLDER / "link_order.py", "--json").json["links"] == 3


def test_python_2_is_named_with_the_way_out(tmp_path):
    with pytest.raises(TopologyError, match=r"old\.py is Python 2; convert it with `2to3"):
        info(written(tmp_path, "old.py", (FOLDER / "python2.py.txt").read_text()))


@pytest.mark.mininet
def test_a_link_too_slow_to_emulate_is_planned_and_refused_by_up(cli):
    arguments = (FOLDER / "slow.csv", "--source", "a", "--sink", "c")
    assert cli.here("plan", *arguments).status == 0
    cli("up", *arguments).refused(2, "e1", "bw")
