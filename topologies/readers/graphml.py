"""GraphML, also as yEd, Gephi, igraph and Cytoscape save it."""

from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.drawn import add_drawn_link, upright
from slnc.topologies.readers.xml_tree import needed, parse_xml


def parse(text: str) -> Graph:
    root = parse_xml(text)
    graphs = [root] if root.tag == "graph" else root.findall("graph")
    if not graphs:
        raise TopologyError("GraphML needs a <graph>, and this has none")
    if root.find(".//hyperedge") is not None:
        raise TopologyError("it has a hyperedge; replace that with a node and ordinary edges")
    return _Reader(root, graphs).builder.build()


class _Reader:
    def __init__(self, root: Element, graphs: list[Element]) -> None:
        self.builder = GraphBuilder()
        self._names: dict[str, str] = {}
        self._defaults: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for key in root.iter("key"):
            name = self._names[key.get("id", "")] = key.get("attr.name", key.get("id", ""))
            if (default := key.findtext("default")) is not None:
                self._defaults[key.get("for", "all")][name] = default.strip()
        self._linked = {edge.get(end) for edge in graphs[0].iter("edge") for end in ("source", "target")}
        self.builder.attributes = self._values(graphs[0])
        self._read(graphs[0], directed=False)
        if len(graphs) > 1:
            self.builder.note(f"it has {len(graphs)} graphs, and only the first was read")

    def _read(self, graph: Element, directed: bool) -> None:
        directed = graph.get("edgedefault", "directed" if directed else "") == "directed"
        for element in graph:
            if element.tag == "node":
                self._node(element, directed)
            elif element.tag == "edge":
                self._edge(element, directed)

    def _node(self, node: Element, directed: bool) -> None:
        inner, values = node.findall("graph"), self._values(node)
        labels = ("".join(label.itertext()).strip() for label in node.findall("data//NodeLabel"))
        if label := next(filter(None, labels), None):
            values.setdefault("label", label)
        if (place := node.find("data//Geometry")) is not None:
            values = upright(place.get("x"), place.get("y")) | values
        if inner and needed(node, "id") not in self._linked:
            self.builder.note("groups were left out, and the nodes in them kept")
        else:
            self.builder.node(needed(node, "id"), values)
        for graph in inner:
            self._read(graph, directed)

    def _edge(self, edge: Element, directed: bool) -> None:
        ends, values = (needed(edge, "source"), needed(edge, "target")), edge.attrib | self._values(edge)
        if (arrows := edge.find("data//Arrows")) is not None and directed:
            add_drawn_link(self.builder, ends, (arrows.get("source"), arrows.get("target")), values)
        else:
            self.builder.link(*ends, edge.get("directed", str(directed)).lower() in ("true", "1"), values)

    def _values(self, element: Element) -> dict[str, Any]:
        values = self._defaults["all"] | self._defaults[element.tag]
        for data in element.findall("data"):
            key = data.get("key", "")
            values[self._names.get(key, key)] = (data.text or "").strip()
        return values
