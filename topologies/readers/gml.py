"""GML. networkx refuses undeclared parallel edges and repeated labels, and forgets the edges' order."""

import html
import re
from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_nesting
from slnc.topologies.readers.drawn import add_drawn_link, upright

_TOKEN = re.compile(r'"(?:[^"\\]|\\"(?![ \t]*(?:\n|\]))|\\)*+"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w{1,32};")

_STRUCTURE = ("creator", "graph", "node", "edge")  # in any case
_NODE_PARTS = "graphics", "LabelGraphics"

Pairs = list[tuple[str, Any]]


def parse(text: str) -> Graph:
    document = _pairs(text)
    graphs = [value for key, value in document if key == "graph" and isinstance(value, list)]
    if not graphs:
        raise TopologyError('a GML file needs a "graph [ ... ]", and this has none')
    builder, graph = GraphBuilder(), graphs[0]
    if len(graphs) > 1:
        builder.note(f"it has {len(graphs)} graphs, and only the first was read")
    builder.attributes = dict(graph)
    for key in ("sink", "sinks"):
        if len(repeated := [value for name, value in graph if name == key]) > 1:
            builder.attributes[key] = repeated
    is_yed = any(key == "creator" and "yfiles" in str(value).lower() for key, value in document)
    edges = _records(graph, "edge", ("source", "target"))
    linked = {edge[end] for edge in edges for end in ("source", "target")}
    for node in _records(graph, "node", ("id",)):
        if node.get("isGroup") == "1" and node["id"] not in linked:
            builder.note("groups were left out, and the nodes in them kept")
        else:
            builder.node(node["id"], _with_graphics(node, is_yed))
    for edge in edges:
        ends, directed = (edge["source"], edge["target"]), edge.get("directed", builder.attributes.get("directed"))
        if is_yed and directed == "1" and isinstance(edge.get("graphics"), list):
            add_drawn_link(builder, ends, _arrowheads(dict(edge["graphics"])), edge)
        else:
            builder.link(*ends, directed in ("1", "true"), edge)
    return builder.build()


def _with_graphics(node: dict[str, Any], is_yed: bool) -> dict[str, Any]:
    graphics, caption = (dict(part) if isinstance(part := node.get(key), list) else {} for key in _NODE_PARTS)
    place = upright(graphics.get("x"), graphics.get("y")) if is_yed else {}
    return {"label": caption.get("text")} | graphics | place | node


def _arrowheads(graphics: dict[str, Any]) -> tuple[str | None, str | None]:
    """Older files say `arrow "last"`."""
    older = graphics.get("arrow")
    at_tail = graphics.get("sourceArrow", older if older in ("first", "both") else None)
    return at_tail, graphics.get("targetArrow", older if older in ("last", "both") else None)


def _records(graph: Pairs, kind: str, required: tuple[str, ...]) -> list[dict[str, Any]]:
    records = [dict(value) if isinstance(value, list) else {} for key, value in graph if key == kind]
    for number, record in enumerate(records, 1):
        for key in required:
            if not isinstance(record.get(key), str):
                raise TopologyError(f'{kind} number {number} has no "{key}"; add one')
    return records


def _pairs(text: str) -> Pairs:
    stack: list[Pairs] = [[]]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0] not in '[]"':
            key = token.lower() if token.lower() in _STRUCTURE else token
        elif key is not None and token == "[":
            stack.append([])
            stack[-2].append((key, stack[-1]))
            check_nesting(len(stack))
            key = None
        elif key is not None and token not in ("]", '"'):
            stack[-1].append((key, _unquoted(token)))
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise TopologyError(f"line {line}: unexpected {token[:40]} in GML; check quotes and brackets")
    if len(stack) > 1 or key is not None:
        raise TopologyError("the GML ends in the middle of a list; the file is cut short, so copy it again")
    return stack[0]


def _unquoted(token: str) -> str:
    text = token.removeprefix('"').removesuffix('"').replace('\\"', '"')
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)
