"""GEXF, Gephi's own format."""

from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.xml_tree import needed, parse_xml


def parse(text: str) -> Graph:
    graph = parse_xml(text).find("graph")
    if graph is None:
        raise TopologyError("GEXF needs a <graph>, and this has none")
    builder, columns = GraphBuilder(), _Columns(graph)
    if graph.get("mode") == "dynamic":
        builder.note("the graph changes over time, and all that it ever has was read")
    for node in graph.iter("node"):
        position = node.find("position")
        place = {} if position is None else position.attrib
        builder.node(needed(node, "id"), {**place, **columns.values(node), **node.attrib})
    for edge in graph.iter("edge"):
        directed = edge.get("type", graph.get("defaultedgetype")) == "directed"
        builder.link(needed(edge, "source"), needed(edge, "target"), directed, columns.values(edge) | edge.attrib)
    return builder.build()


class _Columns:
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

    def values(self, element: Element) -> dict[str, Any]:
        values: dict[str, Any] = dict(self._defaults[element.tag])
        for given in element.findall("attvalues/attvalue"):
            column = given.get("for", given.get("id", ""))
            values[self._titles.get((element.tag, column), column)] = given.get("value")
        return values
