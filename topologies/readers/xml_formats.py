"""The graph formats in XML, GraphML and GEXF, and the XML parser that they share with SNDlib."""

from collections import defaultdict
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder, screen_position
from slnc.topologies.limits import check_nesting

# GraphML, also as yEd, Gephi, igraph and Cytoscape save it


def parse_graphml(text: str) -> Graph:
    root = parse_xml(text)
    graphs = [root] if root.tag == "graph" else root.findall("graph")
    if not graphs:
        raise TopologyError("GraphML needs a <graph>, and this has none")
    if root.find(".//hyperedge") is not None:
        raise TopologyError("it has a hyperedge; replace that with a node and ordinary edges")
    return _GraphmlReader(root, graphs).builder.build()


class _GraphmlReader:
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
            values = screen_position(place.get("x"), place.get("y")) | values
        if inner and required_attribute(node, "id") not in self._linked:
            self.builder.note("groups were left out, and the nodes in them kept")
        else:
            self.builder.node(required_attribute(node, "id"), values)
        for graph in inner:
            self._read(graph, directed)

    def _edge(self, edge: Element, directed: bool) -> None:
        ends, values = (
            (required_attribute(edge, "source"), required_attribute(edge, "target")),
            edge.attrib | self._values(edge),
        )
        if (arrows := edge.find("data//Arrows")) is not None and directed:
            self.builder.link_by_arrowheads(ends, (arrows.get("source"), arrows.get("target")), values)
        else:
            self.builder.link(*ends, edge.get("directed", str(directed)).lower() in ("true", "1"), values)

    def _values(self, element: Element) -> dict[str, object]:
        values: dict[str, object] = {**self._defaults["all"], **self._defaults[element.tag]}
        for data in element.findall("data"):
            key = data.get("key", "")
            values[self._names.get(key, key)] = (data.text or "").strip()
        return values


# GEXF, Gephi's own format


def parse_gexf(text: str) -> Graph:
    graph = parse_xml(text).find("graph")
    if graph is None:
        raise TopologyError("GEXF needs a <graph>, and this has none")
    builder, columns = GraphBuilder(), _GexfColumns(graph)
    if graph.get("mode") == "dynamic":
        builder.note("the graph changes over time, and all that it ever has was read")
    for node in graph.iter("node"):
        position = node.find("position")
        place = {} if position is None else position.attrib
        builder.node(required_attribute(node, "id"), {**place, **columns.values(node), **node.attrib})
    for edge in graph.iter("edge"):
        directed = edge.get("type", graph.get("defaultedgetype")) == "directed"
        builder.link(
            required_attribute(edge, "source"),
            required_attribute(edge, "target"),
            directed,
            columns.values(edge) | edge.attrib,
        )
    return builder.build()


class _GexfColumns:
    """The attributes that the file declares, for nodes and for edges."""

    def __init__(self, graph: Element) -> None:
        self._titles: dict[tuple[str, str], str] = {}
        self._defaults: defaultdict[str, dict[str, str]] = defaultdict(dict)
        for declared in graph.iter("attributes"):
            kind = declared.get("class", "node")
            for column in declared.iter("attribute"):
                title = self._titles[kind, column.get("id", "")] = column.get("title", "")
                if (default := column.findtext("default")) is not None:
                    self._defaults[kind][title] = default

    def values(self, element: Element) -> dict[str, object]:
        values: dict[str, object] = dict(self._defaults[element.tag])
        for given in element.findall("attvalues/attvalue"):
            column = given.get("for", given.get("id", ""))
            values[self._titles.get((element.tag, column), column)] = given.get("value")
        return values


# XML


def parse_xml(text: str) -> Element:
    """A tree of bounded depth, with no entity ever expanded. Names lose their namespace's prefix."""
    builder, depth = TreeBuilder(), 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        check_nesting(depth := depth + 1)
        builder.start(name.rpartition(":")[2], attributes)

    def end(name: str) -> None:
        nonlocal depth
        depth -= 1
        builder.end(name.rpartition(":")[2])

    parser = expat.ParserCreate(encoding="utf-8")
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = _refuse_entity
    try:
        parser.Parse(text.lstrip().encode(errors="replace"), True)
    except expat.ExpatError as error:
        raise TopologyError(f"not valid XML: {error}; mend it there, or export it again") from None
    return builder.close()


def required_attribute(element: Element, attribute: str) -> str:
    if attribute not in element.attrib:
        raise TopologyError(f'a <{element.tag}> has no "{attribute}"; add one')
    return element.attrib[attribute]


def _refuse_entity(name: str, *_: object) -> None:
    raise TopologyError(f'it declares the XML entity "{name}", and entities are not read; remove the DOCTYPE')
