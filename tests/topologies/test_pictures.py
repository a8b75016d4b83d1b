from xml.etree import ElementTree

import networkx as nx

from slnc.controller import draw, plan


def texts(path):
    return {"".join(element.itertext()) for element in ElementTree.parse(path).iterfind(".//{*}text")}


def test_the_papers_network_has_its_edges_nodes_and_kernels(cli, tmp_path):
    assert cli.here("draw", "paper", "-o", "paper.svg").status == 0
    shown = texts(tmp_path / "paper.svg")
    assert {f"e{number}" for number in range(1, 12)} | {"s", "t1", "v4", "Modes, C = 3"} <= shown
    assert any("[1;" in text for text in shown)


def test_a_map_as_png(tmp_path):
    draw(plan("topohub:sndlib/geant", source="de1.de", sinks=["fr1.fr"]), tmp_path / "geant.png")
    assert (tmp_path / "geant.png").read_bytes().startswith(b"\x89PNG")


def test_labels_stay_text(tmp_path):
    labels = ["$(rm) $x^", "<b>&amp;", "_é/\"'"]
    draw(plan(nx.DiGraph([labels[:2], labels[1:], labels[::2]])), tmp_path / "odd.svg")
    assert set(labels) <= texts(tmp_path / "odd.svg")
