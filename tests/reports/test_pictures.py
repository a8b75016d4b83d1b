import itertools
import random
import re
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import oracle
import pytest
from helpers import ROOT, random_network
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import FancyArrowPatch
from matplotlib.transforms import Bbox

from slnc.controller import draw, plan
from slnc.controller.core import formulas
from slnc.controller.reports.pictures.drawing import Marks, plan_figure
from slnc.controller.reports.pictures.style import styled
from slnc.topologies import load

CROWDED = {
    "GÉANT": lambda: plan("topohub:sndlib/geant", source="de1.de", sinks=["fr1.fr", "uk1.uk", "at1.at"]),
    "a long one": lambda: plan("layered,3,33", construction="universal"),
    "a wide one": lambda: plan("combination,9,3", construction="universal"),
    "a small world": lambda: plan(nx.connected_watts_strogatz_graph(100, 4, 0.2, seed=1), source=0, sinks=[30, 60]),
}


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


def network_axes(made, mode=None, edge_labels="auto"):
    with styled():
        figure = plan_figure(made, [], Marks(), mode, edge_labels)
        FigureCanvasAgg(figure).draw()
    return figure.axes[0]


@pytest.mark.parametrize("with_formulas", [False, True])
@pytest.mark.parametrize("name", CROWDED)
def test_no_label_lies_on_another_or_on_a_node_as_matplotlib_measures_them(name, with_formulas):
    made = CROWDED[name]()
    axes = network_axes(made, *((made.region.default, "carried") if with_formulas else ()))
    labels = [text.get_window_extent() for text in axes.texts]
    nodes = []
    for markers in (each for each in axes.collections if each.get_gid()):
        reach = 0.5 * markers.get_sizes()[0] ** 0.5 * axes.figure.dpi / 72
        centres = axes.transData.transform(markers.get_offsets())
        nodes += [Bbox([centre - reach, centre + reach]) for centre in centres]
    assert len(nodes) == len(made.topology.nodes)
    assert set(made.code.network.nodes) <= {text.get_text() for text in axes.texts}
    assert not any(one.overlaps(other) for one, other in itertools.combinations([*labels, *nodes], 2))
    assert all(axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max) for box in labels)


def test_parallel_edges_lie_apart():
    axes = network_axes(plan(nx.MultiDiGraph([("s", "t")] * 4)))
    arrows = [child for child in axes.get_children() if isinstance(child, FancyArrowPatch)]
    middles = [arrow.get_path().vertices[:3].T @ [0.25, 0.5, 0.25] for arrow in arrows]
    assert len(middles) == 4 and min(np.linalg.norm(a - b) for a, b in itertools.combinations(middles, 2)) > 12


def coefficients(formula, names):
    terms = {name: int(factor or 1) for factor, name in re.findall(r"(\d*)([mk][₀-₉]+)", formula)}
    return [terms.get(name, 0) for name in names]


@pytest.mark.parametrize("seed", range(15))
def test_formulas_are_what_the_edges_carry_and_what_a_tap_can_work_out(seed):
    made, rng = plan(random_network(seed), field=13), random.Random(seed)
    code, field, mode = oracle.Code(made.export()), oracle.SlowField(13, None), rng.choice(made.modes)
    names = [f"{letter}{'₀₁₂₃₄₅₆₇₈₉'[i + 1]}" for letter, count in zip("mk", mode, strict=True) for i in range(count)]
    carried = {edge: list(columns[0]) for edge, columns in code.carried(mode).items()}
    assert {edge: coefficients(text, names) for edge, text in formulas.on_edges(made, mode).items()} == carried
    tapped = rng.sample(sorted(carried), min(len(carried), mode.level + rng.randint(1, 2)))
    heard = [carried[edge] for edge in tapped]
    known = [coefficients(text, names) for text in formulas.revealed(made, mode, tapped)]
    assert len(known) == code.leak(mode, tapped) == (field.rank(known) if known else 0)
    assert field.rank(heard + known) == field.rank(heard)


def test_a_mode_labels_the_edges_and_a_tap_says_what_it_reveals(cli, tmp_path):
    paper = ROOT / "examples/paper-gf5.toml", "--seed", 85853
    assert cli.here("draw", *paper, "--rate", 1, "--level", 1, "--tap", "e1", "e2").status == 0
    shown = texts(tmp_path / "network.svg")
    assert {"e3: m₁ + 2k₁", "At (1, 1), a tap on e1, e2 reveals 1 of 1 message symbols: m₁.", "tapped"} <= shown
    assert cli.here("draw", *paper, "--level", 2, "--node", "v3", "--edge-labels", "none").status == 0
    assert "At (1, 2), a tap on e6, e7 reveals nothing." in texts(tmp_path / "network.svg")
    cli.here("draw", "paper", "--tap", "e99").refused(2, 'edge "e99" does not exist')


def test_a_picture_speaks_in_the_names_of_the_wiretap_sets(tmp_path):
    made, path = plan(ROOT / "examples/ducts.toml"), tmp_path / "ducts.svg"
    draw(made, path, tap=["street"], edge_labels="ids")
    shown = texts(path)
    assert {"e1 [street]", "e3", "bridge", "At (2, 1), a tap on street (e1, e2) reveals nothing."} <= shown
    assert not any("outside the model" in text for text in shown)
    draw(made, path, tap=["street", "e3"], edge_labels="ids")
    assert "That tap is outside the model: no wiretap set has e3." in texts(path)
    assert ">e12 [tunnel]<" in made.topology._repr_svg_()


def test_a_link_is_one_arrow_that_tells_how_much_of_it_is_used_and_many_modes_are_bars():
    made = plan(nx.MultiDiGraph([("s", "t", {"bw": bw}) for bw in (10, 10, 4.5)]), unit=1, for_level=0)
    axes = network_axes(made, made.region.default)
    assert {"e1: 10 lanes, 100%", "e3: 4 lanes, 89%"} <= {text.get_text() for text in axes.texts}
    widths = [child.get_linewidth() for child in axes.get_children() if isinstance(child, FancyArrowPatch)]
    assert len(widths) == 3 and widths[0] == widths[1] > widths[2]
    assert [bar.get_width() for bar in axes.figure.axes[1].patches] == [24, 14, 4]


def test_the_dots_are_the_plans_modes_where_they_make_no_triangle():
    panel = network_axes(plan("paper", wiretap="nodes")).figure.axes[1]
    dots = {(rate, level) for rate, level in panel.collections[0].get_offsets().tolist() if rate}
    assert dots == {(2, 0), (3, 0), *((1, level) for level in range(5))}
    assert panel.get_ylim()[1] > 4


def test_a_notebook_gets_pictures_of_networks_and_plans():
    assert ">v3<" in load("paper")._repr_svg_() and "Modes" not in load("paper")._repr_svg_()
    assert "Modes, C = 3" in plan("paper")._repr_svg_()
