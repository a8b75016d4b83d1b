"""The graph formats in XML: GraphML and GEXF."""

from collections import defaultdict
from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder, screen_position
from slnc.topologies.readers.records import Element
from slnc.topologies.readers.source import Source
from slnc.topologies.unread import Owner

_OWNERS: dict[str, Owner] = {"node": "nodes", "edge": "links"}

# GraphML, also as yEd, Gephi, igraph and Cytoscape save it


def parse_graphml(source: Source) -> Graph:
    root = source.xml
    graphs = [root] if root.tag == "graph" else root.children("graph")
    if not graphs:
        raise TopologyError("GraphML needs a <graph>, and this has none")
    _GraphmlReader(source.builder, root).read(graphs[0])
    if len(graphs) > 1:
        source.builder.note(f"it has {len(graphs)} graphs, and only the first was read")
    for other in graphs[1:]:
        other.rest()
    return source.builder.build()


class _GraphmlReader:
    def __init__(self, builder: GraphBuilder, root: Element) -> None:
        self._builder = builder
        self._names: dict[str, str] = {}
        self._defaults: defaultdict[str, dict[str, str]] = defaultdict(dict)
        self._linked: set[str] | None = None
        self._root = root
        for key in root.children("key"):
            self._declare(key)
        for graph in root.get("<graph>", ()):  # some tools declare them there
            for key in graph.children("key"):
                self._declare(key)
        if root.tag != "graph":
            builder.unread.add_keys("file", self._values(root))

    def read(self, graph: Element) -> None:
        self._builder.attributes = self._values(graph)
        self._read(graph, directed=False)

    def _declare(self, key: Element) -> None:
        identifier, owner = key.take("id", ""), key.take("for", "all")
        drawing = key.take("yfiles.type", identifier)
        name = self._names[identifier] = key.take("attr.name", drawing)
        key.take("attr.type")
        for default in key.children("default"):
            self._defaults[owner][name] = default.text.strip()
            default.rest()

    def _read(self, graph: Element, directed: bool) -> None:
        if "<hyperedge>" in graph:
            raise TopologyError("it has a hyperedge; replace that with a node and ordinary edges")
        directed = graph.take("edgedefault", "directed" if directed else "") == "directed"
        graph.take("id")  # the format asks for one, and nothing refers to it
        for element in graph.children("node", "edge"):
            if element.tag == "node":
                self._node(element, directed)
            else:
                self._edge(element, directed)

    def _node(self, node: Element, directed: bool) -> None:
        key, inner, values = node.required("id"), node.children("graph"), self._values(node)
        labels = (label.text.strip() for label in _in_its_data(node, "NodeLabel"))
        if label := next(filter(None, labels), None):
            values.setdefault("label", label)
        for place in _in_its_data(node, "Geometry")[:1]:
            values = screen_position(place.get("x"), place.get("y")) | values
        self._builder.unread.add_keys("nodes", node.rest())
        if inner and not self._is_linked(key):
            self._builder.note("groups were left out, and the nodes in them kept")
        else:
            self._builder.node(key, values)
        for graph in inner:
            self._read(graph, directed)

    def _is_linked(self, key: str) -> bool:
        if self._linked is None:
            edges = self._root.descendants("edge")
            self._linked = {edge.get(end, "") for edge in edges for end in ("source", "target")}
        return key in self._linked

    def _edge(self, edge: Element, directed: bool) -> None:
        ends, values = (edge.required("source"), edge.required("target")), self._values(edge)
        is_directed = edge.take("directed", str(directed)).lower() in ("true", "1")
        values = edge.rest() | values
        if directed and (arrows := _in_its_data(edge, "Arrows")):
            self._builder.link_by_arrowheads(ends, (arrows[0].get("source"), arrows[0].get("target")), values)
        else:
            self._builder.link(*ends, is_directed, values)

    def _values(self, element: Element) -> dict[str, Any]:
        values: dict[str, Any] = {**self._defaults["all"], **self._defaults[element.tag]}
        for data in element.children("data"):
            key = data.take("key", "")
            name, drawing = self._names.get(key, key), data.rest()
            values[name] = data.text.strip()
            if not values[name] and any(isinstance(part, list) for part in drawing.values()):
                self._builder.unread.add(_OWNERS.get(element.tag, "file"), name)
        return values


def _in_its_data(element: Element, tag: str) -> list[Element]:
    """yEd's drawing of it."""
    return [found for data in element.get("<data>", ()) for found in data.descendants(tag)]


# GEXF, Gephi's own format


def parse_gexf(source: Source) -> Graph:
    graphs = source.xml.children("graph")
    if not graphs:
        raise TopologyError("GEXF needs a <graph>, and this has none")
    builder, graph = source.builder, graphs[0]
    for meta in source.xml.children("meta"):  # every tool signs its files
        meta.take("lastmodifieddate")
        meta.children("creator")
    columns, default_type = _GexfColumns(graph), graph.take("defaultedgetype")
    if graph.take("mode") == "dynamic":
        builder.note("the graph changes over time, and all that it ever has was read")
    graph.take("idtype")
    nodes, edges = _gexf_parts(graph)
    for node in nodes:
        place = {axis: position.take(axis) for position in node.children("position") for axis in "xy"}
        builder.node(node.required("id"), place | columns.values(node) | node.rest())
    for edge in edges:
        ends, directed = (edge.required("source"), edge.required("target")), edge.take("type", default_type)
        builder.link(*ends, directed == "directed", columns.values(edge) | edge.rest())
    return builder.build()


def _gexf_parts(parent: Element) -> tuple[list[Element], list[Element]]:
    """Its nodes and its edges. A node may hold further ones."""
    nodes, edges = [], []
    for child in parent.children("nodes", "edges", "node", "edge"):
        if child.tag == "edge":
            edges.append(child)
            continue
        if child.tag == "node":
            nodes.append(child)
        else:
            child.take("count")
        inner_nodes, inner_edges = _gexf_parts(child)
        nodes += inner_nodes
        edges += inner_edges
    return nodes, edges


class _GexfColumns:
    """The attributes that the file declares, for nodes and for edges."""

    def __init__(self, graph: Element) -> None:
        self._titles: dict[tuple[str, str], str] = {}
        self._defaults: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for declared in graph.children("attributes"):
            kind = declared.take("class", "node")
            declared.take("mode")
            for column in declared.children("attribute"):
                title = self._titles[kind, column.take("id", "")] = column.take("title", "")
                column.take("type")
                for default in column.children("default"):
                    self._defaults[kind][title] = default.text

    def values(self, element: Element) -> dict[str, object]:
        values: dict[str, object] = dict(self._defaults[element.tag])
        for given in element.find("attvalues", "attvalue") if "<attvalues>" in element else ():
            column = given.take("for", given.take("id", ""))
            values[self._titles.get((element.tag, column), column)] = given.take("value")
        return values
