"""GML. networkx refuses undeclared parallel edges and repeated labels, and forgets the edges' order."""

import html
import re
from typing import Any

from ..errors import TopologyError
from ..graph import Graph, GraphBuilder
from ..limits import check_nesting

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w{1,32};")

Pairs = list[tuple[str, Any]]


def parse(text: str) -> Graph:
    graphs = [value for key, value in _pairs(text) if key == "graph" and isinstance(value, list)]
    if len(graphs) != 1:
        raise TopologyError(f'a GML file needs one "graph [ ... ]", but this has {len(graphs)}')
    builder = GraphBuilder()
    builder.attributes = dict(graphs[0])
    for key in ("sink", "sinks"):
        if len(repeated := [value for name, value in graphs[0] if name == key]) > 1:
            builder.attributes[key] = repeated
    directed = builder.attributes.get("directed") == "1"
    for node in _records(graphs[0], "node", ("id",)):
        graphics = node.get("graphics")
        builder.node(node["id"], dict(graphics) | node if isinstance(graphics, list) else node)
    for edge in _records(graphs[0], "edge", ("source", "target")):
        builder.link(edge["source"], edge["target"], directed, edge)
    return builder.build()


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
            key = token
        elif key is not None and token == "[":
            stack.append([])
            stack[-2].append((key, stack[-1]))
            check_nesting(len(stack))
            key = None
        elif key is not None and token not in ("]", '"'):
            stack[-1].append((key, _ENTITY.sub(lambda entity: html.unescape(entity[0]), token.strip('"'))))
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            raise TopologyError(f"line {line}: unexpected {token[:40]} in GML; check quotes and brackets")
    if len(stack) > 1 or key is not None:
        raise TopologyError("the GML ends in the middle of a list; the file is cut short, so copy it again")
    return stack[0]
