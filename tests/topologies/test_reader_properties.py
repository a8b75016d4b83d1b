"""Whatever another library writes, slnc reads as the same network."""

import json
import tempfile
from collections import Counter
from pathlib import Path

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slnc.topologies import TopologyError, info
from slnc.topologies.readers import read

NAMES = st.from_regex(r"""[A-Za-zéü東]([a-z0-9 ,;&<>"'#\[\]]{0,5}[a-z])?""", fullmatch=True)
WRITERS = {
    "gml": nx.write_gml,
    "graphml": nx.write_graphml,
    "json": lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph))),
}


@st.composite
def graphs(draw):
    names = draw(st.lists(NAMES, min_size=2, max_size=5, unique=True))
    ends = st.lists(st.sampled_from(names), min_size=2, max_size=2, unique=True)
    graph = nx.MultiDiGraph()
    for tail, head in draw(st.lists(ends, min_size=1, max_size=8)):
        graph.add_edge(tail, head, bw=draw(st.sampled_from([0.5, 10.0, 1000.0])))
    return graph


@pytest.mark.parametrize("suffix", WRITERS)
@settings(max_examples=30)
@given(graphs())
def test_what_networkx_writes(suffix, graph):
    with tempfile.TemporaryDirectory() as folder:
        WRITERS[suffix](graph, path := Path(folder, f"net.{suffix}"))
        links = read(path).links
    assert Counter((link.tail, link.head, link.bw) for link in links) == Counter(graph.edges(data="bw"))


WORDS = ["graph", "node", "edge", "source", "target", "id", "a", "1", "--", "->", *'[]{}<>=",;\n ']


@pytest.mark.parametrize("suffix", ["gml", "graphml", "json", "dot", "csv", "toml"])
@settings(max_examples=40)
@given(st.lists(st.sampled_from(WORDS)))
def test_any_text_is_read_or_refused_with_a_message(suffix, words):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, f"net.{suffix}")).write_text(" ".join(words))
        try:
            assert info(path)["links"] > 0
        except TopologyError as error:
            assert str(error)
