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
from slnc.topologies.readers.records import Record
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import Row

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


def parse_dot(source: Source) -> Graph:
    return _DotParser(source.text, source.builder).graph()


def _plain_label(label: str) -> str:
    """One that lays out a record or a table, or that spells the node's own name, gives way to that name."""
    if re.search(r"\\[NG]|[|{]|<[^<>]*>", label):
        return ""
    return " ".join(re.sub(r"\\[nlr]", " ", label).split())


class _DotParser:
    def __init__(self, text: str, builder: GraphBuilder) -> None:
        self._text, self._position = text, 0
        self._tokens = self._scan()
        self._kind, self._value = next(self._tokens)
        self._builder = builder
        self._strict = False
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._nodes: set[str] = set()
        self._links: dict[tuple[str, ...], dict[str, str]] = {}  # of a strict graph, with their attributes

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
                self._link(tail, head, arrow == "->", defaults["edge"], attributes)
        return [node for group in groups for node in group]

    def _link(self, tail: str, head: str, arrow: bool, defaults: dict[str, str], own: dict[str, str]) -> None:
        attributes = defaults | own
        if self._strict:
            ends = (tail, head) if arrow else tuple(sorted((tail, head)))
            if ends in self._links:  # as in Graphviz, it is the same link
                self._links[ends].update(own)
                return
            self._links[ends] = attributes
        direction = attributes.pop("dir", None)
        if direction == "back" or "invis" in attributes.get("style", ""):
            self._builder.note("links that are drawn backwards or not at all were read as they are written")
        if direction == "forward" and not arrow:
            self._builder.unread.add("links", "dir")
        self._builder.link(tail, head, arrow and direction not in ("both", "none"), attributes)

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
                self._builder.unread.add("links", "port")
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
            inner = {"node": dict(defaults["node"]), "edge": dict(defaults["edge"]), "graph": {}}
            members |= dict.fromkeys(self._block(inner, depth + 1))
            self._builder.unread.add_keys("file", inner["graph"])
        return list(members)

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                key = self._name()
                attributes[key] = self._name() if self._accept("=") else "true"
                self._accept(",")
                self._accept(";")
        if label := attributes.get("label"):
            attributes["label"] = _plain_label(label)
            if not attributes["label"] and label != r"\N":
                self._builder.unread.add("file", "label")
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
_GML_LISTS = ("graph", "node", "edge", "sink", "sinks", "point")  # the keys that may come more than once
_NODE_PARTS = "graphics", "LabelGraphics"
_GmlPairs = list[tuple[str, Any]]


def parse_gml(source: Source) -> Graph:
    builder, document = source.builder, source.watch(_gml_document(source.text))
    graphs = [graph for graph in document.take("graph", ()) if isinstance(graph, Record)]
    if not graphs:
        raise TopologyError('a GML file needs a "graph [ ... ]", and this has none')
    graph = graphs[0]
    if len(graphs) > 1:
        builder.note(f"it has {len(graphs)} graphs, and only the first was read")
    for other in graphs[1:]:
        other.rest()
    is_yed = "yfiles" in str(document.take("creator")).lower()
    edges = _gml_records(graph, "edge", ("source", "target"))
    linked = {edge[end] for edge in edges for end in ("source", "target")}
    for node in _gml_records(graph, "node", ("id",)):
        key = node.take("id")
        if node.get("isGroup") == "1" and key not in linked:
            builder.note("groups were left out, and the nodes in them kept")
            node.rest()
        else:
            builder.node(key, _with_graphics(node.rest(), is_yed))
    all_directed = graph.take("directed")
    for edge in edges:
        ends, directed = (edge.take("source"), edge.take("target")), edge.take("directed", all_directed)
        if is_yed and directed == "1" and isinstance(edge.get("graphics"), Record):
            builder.link_by_arrowheads(ends, _arrowheads(edge["graphics"]), edge.rest())
        else:
            builder.link(*ends, directed in ("1", "true"), edge.rest())
    graph.take("multigraph")  # parallel links are always kept
    builder.attributes = graph.rest()
    for key in builder.attributes.keys() & {"sink", "sinks"}:
        names = builder.attributes[key]
        builder.attributes[key] = names[0] if len(names) == 1 else names
    return builder.build()


def _with_graphics(node: dict[str, Any], is_yed: bool) -> dict[str, Any]:
    """Its drawing may hold its label and its place."""
    graphics, caption = (part if isinstance(part := node.get(key), Record) else {} for key in _NODE_PARTS)
    place = {key: value for key, value in graphics.items() if key.lower() in ("x", "y", "label", "name")}
    on_screen = screen_position(graphics.get("x"), graphics.get("y")) if is_yed else {}
    return {"label": caption.get("text")} | place | on_screen | node


def _arrowheads(graphics: dict[str, Any]) -> tuple[str | None, str | None]:
    """Older files say `arrow "last"`."""
    older = graphics.get("arrow")
    at_tail = graphics.get("sourceArrow", older if older in ("first", "both") else None)
    return at_tail, graphics.get("targetArrow", older if older in ("last", "both") else None)


def _gml_records(graph: Record, kind: str, required: tuple[str, ...]) -> list[Record]:
    records = [value if isinstance(value, Record) else Record() for value in graph.take(kind, ())]
    for number, record in enumerate(records, 1):
        for key in required:
            if not isinstance(record.get(key), str):
                raise TopologyError(f'{kind} number {number} has no "{key}"; add one')
    return records


def _gml_record(pairs: _GmlPairs) -> Record:
    record = Record.of(pairs)
    if lists := record.keys() & _GML_LISTS:
        record.update({key: [value for name, value in pairs if name == key] for key in lists})
        record.repeated = tuple(key for key in record.repeated if key not in lists)
    return record


def _gml_document(text: str) -> Record:
    stack: list[_GmlPairs] = [[]]
    open_keys: list[str] = []
    key = None
    for match in _GML_TOKEN.finditer(text):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(stack) > 1:
            record = _gml_record(stack.pop())
            stack[-1].append((open_keys.pop(), record))
        elif key is None and token[0] not in '[]"':
            key = token.lower() if token.lower() in _GML_STRUCTURE else token
        elif key is not None and token == "[":
            stack.append([])
            open_keys.append(key)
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
    return _gml_record(stack[0])


def _unquoted(token: str) -> str:
    if token[0] != '"' and "&" not in token:
        return token
    text = token.removeprefix('"').removesuffix('"').replace('\\"', '"')
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


# Pajek's .net: numbered vertices, then sections of arcs, edges, lists or a matrix

_PAJEK_WORD = re.compile(r'"([^"]*)"|(\S+)')
_PAJEK_LINKS = ("*arcs", "*edges", "*arcslist", "*edgeslist")


def parse_pajek(source: Source) -> Graph:
    vertices = first_mode = 0
    for heading, rows in _pajek_sections(source):
        name, *counts = heading.cells
        name = name.lower()
        if name in ("*network", "*partition", "*vector", "*vertices") and vertices:
            source.builder.note("only its first network was read")
            break
        if name == "*vertices":
            vertices = _whole(counts[0] if counts else "", heading.line)
            first_mode = int(counts[1]) if counts[1:] and counts[1].isdecimal() and len(counts[1]) < 9 else 0
            _add_vertices(source, vertices, rows)
        elif name in _PAJEK_LINKS:
            _add_links(source, vertices, name, rows)
        elif name == "*matrix":
            _add_matrix(source, vertices, first_mode, rows)
        elif name != "*network":
            continue
        source.take_whole([heading])
    return source.builder.build()


def _pajek_words(line: str) -> list[str]:
    return [quoted or bare for quoted, bare in _PAJEK_WORD.findall(line)] if '"' in line else line.split()


def _pajek_sections(source: Source) -> list[tuple[Row, list[Row]]]:
    sections: list[tuple[Row, list[Row]]] = []
    for row in source.lines(_pajek_words, comments=("%", "#")):
        if row.cells[0].startswith("*"):
            sections.append((row, []))
        elif sections:
            sections[-1][1].append(row)
    return sections


def _add_vertices(source: Source, count: int, rows: list[Row]) -> None:
    check_size(count, 0)
    for vertex in range(1, count + 1):
        source.builder.node(vertex)
    for row in rows:
        given = source.take(row, ("id", "label", "x", "y"))
        source.builder.node(_vertex(given.take("id"), count, row.line), given.rest())


def _add_links(source: Source, count: int, section: str, rows: list[Row]) -> None:
    is_list = section.endswith("list")
    source.take_whole(rows)
    for number, words, _ in rows:
        if words[0].endswith(":"):
            source.builder.unread.add("links", "relation")
            words = words[1:]
        if len(words) < (1 if is_list else 2):
            raise TopologyError(f"line {number} does not name two vertices; mend it, or start it with %")
        tail, *heads = (_vertex(word.lstrip("-"), count, number) for word in (words if is_list else words[:2]))
        attributes = {} if is_list else _pajek_attributes(words[2:])
        for head in heads:
            source.builder.link(tail, head, section.startswith("*arcs"), attributes, number)


def _pajek_attributes(words: list[str]) -> dict[str, str]:
    """A weight, and then names with their values. A weight of 1 is what a link has anyway."""
    weight = {"weight": words[0]} if words and words[0] not in ("1", "1.0") else {}
    return weight | dict(itertools.zip_longest(words[1::2], words[2::2], fillvalue="true"))


def _add_matrix(source: Source, count: int, first_mode: int, rows: list[Row]) -> None:
    """With two modes, the rows are the first mode's vertices and the columns the second's."""
    entries = [word for row in rows for word in row.cells]
    height, width = (first_mode, count - first_mode) if first_mode else (count, count)
    if len(entries) != height * width or width < 1:
        raise TopologyError(f"its matrix must have {height} x {width} entries, but it has {len(entries)}")
    source.take_whole(rows)
    for place, entry in enumerate(entries):
        if not re.fullmatch(r"-?0*\.?0*", entry):
            row, column = divmod(place, width)
            source.builder.link(row + 1, first_mode + column + 1, not first_mode, _pajek_attributes([entry]))


def _whole(word: str, line: int) -> int:
    if not word.isdecimal() or len(word) > 9:
        raise TopologyError(f'line {line} has "{word[:40]}" where Pajek has a number; mend it')
    return int(word)


def _vertex(word: str, count: int, line: int) -> int:
    if not 1 <= (vertex := _whole(word, line)) <= count:
        raise TopologyError(f"line {line} names vertex {vertex}, and *Vertices says that there are {count}")
    return vertex
