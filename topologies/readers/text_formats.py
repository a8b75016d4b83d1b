"""The graph languages that are plain text: Graphviz's DOT, GML and Pajek.

Each has a small parser of its own, so that nesting is bounded and links keep their order.
"""

import html
import itertools
import re
from collections.abc import Iterator
from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder, screen_position
from slnc.topologies.limits import check_nesting, check_size

# DOT

_DOT_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z))
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | <(?P<html>(?:[^<>]|<!--.*?-->|<(?:[^<>]|<[^<>]*+>)*+>)*+)>
      | (?P<mark>--|->|[{}\[\];,=:+])
      | (?P<word>-?(?:[\w.]|[^\x00-\x7f\xa0])+)""",
    re.VERBOSE | re.DOTALL,
)
_DOT_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")
_DotDefaults = dict[str, dict[str, str]]


def parse_dot(text: str) -> Graph:
    return _DotParser(text).graph()


def _plain_label(label: str) -> str:
    """One that lays out a record or a table, or that spells the node's own name, gives way to that name."""
    if re.search(r"\\[NG]|[|{]|<[^<>]*>", label):
        return ""
    return " ".join(re.sub(r"\\[nlr]", " ", label).split())


class _DotParser:
    def __init__(self, text: str) -> None:
        self._text, self._position = text, 0
        self._tokens = self._scan()
        self._kind, self._value = next(self._tokens)
        self._builder = GraphBuilder()
        self._strict = False
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._nodes: set[str] = set()
        self._links: set[tuple[str, ...]] = set()

    def graph(self) -> Graph:
        self._strict = self._accept("strict")
        if not self._accept("digraph"):
            self._expect("graph")
        self._accept("name")
        self._block({"node": {}, "edge": {}, "graph": self._builder.attributes}, 1)
        self._accept(";")
        if self._kind in ("strict", "graph", "digraph"):
            self._builder.note("it has several graphs, and only the first was read")
        else:
            self._expect("end of file")
        return self._builder.build()

    def _block(self, defaults: _DotDefaults, depth: int) -> list[str]:
        """Parse "{ ... }" and return the nodes in it."""
        check_nesting(depth)
        self._expect("{")
        members: list[str] = []
        while not self._accept("}"):
            if (kind := self._kind) in defaults:
                self._expect(kind)
                defaults[kind] |= self._attributes()
            elif not self._accept(";"):
                members += self._statement(defaults, depth)
        return list(dict.fromkeys(members))

    def _statement(self, defaults: _DotDefaults, depth: int) -> list[str]:
        first = self._name() if self._kind == "name" else None
        if first is not None and self._accept("="):
            defaults["graph"][first] = self._name()
            return []
        groups, arrows = [self._group(first, defaults, depth)], []
        while self._kind in ("--", "->"):
            arrows.append(self._expect(self._kind))
            groups.append(self._group(None, defaults, depth))
        attributes = self._attributes()
        if not arrows:
            for node in groups[0]:
                self._builder.node(node, attributes)
        for arrow, (tails, heads) in zip(arrows, itertools.pairwise(groups), strict=True):
            for tail, head in itertools.product(tails, heads):
                self._link(tail, head, arrow == "->", defaults["edge"] | attributes)
        return [node for group in groups for node in group]

    def _link(self, tail: str, head: str, arrow: bool, attributes: dict[str, str]) -> None:
        ends = (tail, head) if arrow else tuple(sorted((tail, head)))
        if not (self._strict and ends in self._links):
            self._links.add(ends)
            if attributes.get("dir") == "back" or "invis" in attributes.get("style", ""):
                self._builder.note("links that are drawn backwards or not at all were read as they are written")
            self._builder.link(tail, head, arrow and attributes.get("dir") not in ("both", "none"), attributes)

    def _group(self, first: str | None, defaults: _DotDefaults, depth: int) -> list[str]:
        """One end of an edge: a subgraph, or nodes with commas between them."""
        if first is None and self._kind != "name":
            return self._subgraph(defaults, depth)
        nodes = [self._name() if first is None else first]
        while self._kind in (":", ","):
            if self._expect(self._kind) == ",":
                nodes.append(self._name())
            else:
                self._name()  # a port only places the arrow
        for node in nodes:
            if node not in self._nodes:
                self._nodes.add(node)
                self._builder.node(node, defaults["node"])
        return nodes

    def _subgraph(self, defaults: _DotDefaults, depth: int) -> list[str]:
        """One with a name has all the nodes that it was ever given."""
        name = self._name() if self._accept("subgraph") and self._kind == "name" else None
        members = {} if name is None else self._subgraphs.setdefault(name, {})
        if name is None or self._kind == "{":
            members |= dict.fromkeys(self._block({kind: dict(values) for kind, values in defaults.items()}, depth + 1))
        return list(members)

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name()
                attributes[key] = self._name() if self._accept("=") else "true"
                self._accept(",")
                self._accept(";")
        if "label" in attributes:
            attributes["label"] = _plain_label(attributes["label"])
        return attributes

    def _name(self) -> str:
        name = self._expect("name")
        while self._accept("+"):
            name += self._expect("name")
        return name

    def _accept(self, kind: str) -> bool:
        found = self._kind == kind
        if found:
            self._kind, self._value = next(self._tokens)
        return found

    def _expect(self, kind: str) -> str:
        value = self._value
        if not self._accept(kind):
            raise self._error(f"expected {kind} but found {value[:40]}")
        return value

    def _error(self, problem: str) -> TopologyError:
        line = self._text.count("\n", 0, self._position) + 1
        return TopologyError(f"line {line}: {problem}; mend the DOT there")

    def _scan(self) -> Iterator[tuple[str, str]]:
        while self._position < len(self._text):
            match = _DOT_TOKEN.match(self._text, self._position)
            if match is None:
                raise self._error(f"unexpected {self._text[self._position]}")
            self._position = match.end()
            group = str(match.lastgroup)
            value = match[group]
            if group == "mark" or (group == "word" and value.lower() in _DOT_KEYWORDS):
                yield value.lower(), value
            elif group != "skip":
                yield "name", value.replace("\\\n", "").replace('\\"', '"')
        yield from itertools.repeat(("end of file", "the end of the file"))


# GML. networkx's parser refuses undeclared parallel edges and repeated labels.

_GML_TOKEN = re.compile(r'"(?:[^"\\]|\\"(?![ \t]*(?:\n|\]))|\\)*+"|#[^\n]*|[\[\]]|[^\s\[\]"]+|"')
_ENTITY = re.compile(r"&#?\w{1,32};")
_GML_STRUCTURE = ("creator", "graph", "node", "edge")  # in any case
_NODE_PARTS = "graphics", "LabelGraphics"
_GmlPairs = list[tuple[str, Any]]


def parse_gml(text: str) -> Graph:
    document = _gml_pairs(text)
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
    edges = _gml_records(graph, "edge", ("source", "target"))
    linked = {edge[end] for edge in edges for end in ("source", "target")}
    for node in _gml_records(graph, "node", ("id",)):
        if node.get("isGroup") == "1" and node["id"] not in linked:
            builder.note("groups were left out, and the nodes in them kept")
        else:
            builder.node(node["id"], _with_graphics(node, is_yed))
    for edge in edges:
        ends, directed = (edge["source"], edge["target"]), edge.get("directed", builder.attributes.get("directed"))
        if is_yed and directed == "1" and isinstance(edge.get("graphics"), list):
            builder.link_by_arrowheads(ends, _arrowheads(dict(edge["graphics"])), edge)
        else:
            builder.link(*ends, directed in ("1", "true"), edge)
    return builder.build()


def _with_graphics(node: dict[str, Any], is_yed: bool) -> dict[str, Any]:
    graphics, caption = (dict(part) if isinstance(part := node.get(key), list) else {} for key in _NODE_PARTS)
    place = screen_position(graphics.get("x"), graphics.get("y")) if is_yed else {}
    return {"label": caption.get("text")} | graphics | place | node


def _arrowheads(graphics: dict[str, Any]) -> tuple[str | None, str | None]:
    """Older files say `arrow "last"`."""
    older = graphics.get("arrow")
    at_tail = graphics.get("sourceArrow", older if older in ("first", "both") else None)
    return at_tail, graphics.get("targetArrow", older if older in ("last", "both") else None)


def _gml_records(graph: _GmlPairs, kind: str, required: tuple[str, ...]) -> list[dict[str, Any]]:
    records = [dict(value) if isinstance(value, list) else {} for key, value in graph if key == kind]
    for number, record in enumerate(records, 1):
        for key in required:
            if not isinstance(record.get(key), str):
                raise TopologyError(f'{kind} number {number} has no "{key}"; add one')
    return records


def _gml_pairs(text: str) -> _GmlPairs:
    stack: list[_GmlPairs] = [[]]
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0] not in '[]"':
            key = token.lower() if token.lower() in _GML_STRUCTURE else token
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


# Pajek's .net: numbered vertices, then sections of arcs, edges, lists or a matrix

_PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PajekRow = tuple[int, list[str]]


def parse_pajek(text: str) -> Graph:
    builder, vertices, first_mode = GraphBuilder(), 0, 0
    for (number, (title, *counts)), rows in _pajek_sections(text):
        name = title.lower()
        if name in ("*network", "*partition", "*vector", "*vertices") and vertices:
            builder.note("only its first network was read")
            break
        if name == "*vertices":
            vertices = _whole(counts[0] if counts else "", number)
            first_mode = int(counts[1]) if counts[1:] and counts[1].isdecimal() and len(counts[1]) < 9 else 0
            _add_vertices(builder, vertices, rows)
        elif name in ("*arcs", "*edges", "*arcslist", "*edgeslist"):
            _add_links(builder, vertices, name, rows)
        elif name == "*matrix":
            _add_matrix(builder, vertices, first_mode, rows)
        elif name != "*network":
            builder.note(f"left out the section {title[:40]}")
    return builder.build()


def _pajek_sections(text: str) -> Iterator[tuple[_PajekRow, list[_PajekRow]]]:
    sections: list[tuple[_PajekRow, list[_PajekRow]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _PAJEK_WORD.findall(line)]
        if line.lstrip().startswith("*"):
            sections.append(((number, words), []))
        elif words and sections and not line.lstrip().startswith(("%", "#")):
            sections[-1][1].append((number, words))
    return iter(sections)


def _add_vertices(builder: GraphBuilder, count: int, rows: list[_PajekRow]) -> None:
    check_size(count, 0)
    for vertex in range(1, count + 1):
        builder.node(vertex)
    for number, (key, *rest) in rows:
        builder.node(_vertex(key, count, number), dict(zip(("label", "x", "y"), rest, strict=False)))


def _add_links(builder: GraphBuilder, count: int, section: str, rows: list[_PajekRow]) -> None:
    is_list = section.endswith("list")
    for number, words in rows:
        words = words[1:] if words[0].endswith(":") else words  # the number of a relation
        if len(words) < 2 and not is_list:
            raise TopologyError(f"line {number} does not name two vertices; mend it, or start it with %")
        tail, *heads = (_vertex(word.lstrip("-"), count, number) for word in (words if is_list else words[:2]))
        attributes = {} if is_list else dict(zip(words[3::2], words[4::2], strict=False))
        for head in heads:
            builder.link(tail, head, section.startswith("*arcs"), attributes)


def _add_matrix(builder: GraphBuilder, count: int, first_mode: int, rows: list[_PajekRow]) -> None:
    """With two modes, the rows are the first mode's vertices and the columns the second's."""
    entries = [word for _, words in rows for word in words]
    height, width = (first_mode, count - first_mode) if first_mode else (count, count)
    if len(entries) != height * width or width < 1:
        raise TopologyError(f"its matrix must have {height} x {width} entries, but it has {len(entries)}")
    for place, entry in enumerate(entries):
        if not re.fullmatch(r"-?0*\.?0*", entry):
            row, column = divmod(place, width)
            builder.link(row + 1, first_mode + column + 1, directed=not first_mode)


def _whole(word: str, line: int) -> int:
    if not word.isdecimal() or len(word) > 9:
        raise TopologyError(f'line {line} has "{word[:40]}" where Pajek has a number; mend it')
    return int(word)


def _vertex(word: str, count: int, line: int) -> int:
    if not 1 <= (vertex := _whole(word, line)) <= count:
        raise TopologyError(f"line {line} names vertex {vertex}, and *Vertices says that there are {count}")
    return vertex
