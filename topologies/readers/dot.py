"""Graphviz DOT: a small recursive parser, so that depth is bounded and edges keep their order."""

import itertools
import re
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_nesting

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|\#[^\n]*|/\*.*?(?:\*/|\Z))
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | <(?P<html>(?:[^<>]|<!--.*?-->|<(?:[^<>]|<[^<>]*+>)*+>)*+)>
      | (?P<mark>--|->|[{}\[\];,=:+])
      | (?P<word>-?(?:[\w.]|[^\x00-\x7f\xa0])+)""",
    re.VERBOSE | re.DOTALL,
)
_KEYWORDS = ("strict", "graph", "digraph", "subgraph", "node", "edge")

Defaults = dict[str, dict[str, str]]


def parse(text: str) -> Graph:
    return _Parser(text).graph()


def _plain_label(label: str) -> str:
    """One that lays out a record or a table, or that spells the node's own name, gives way to that name."""
    if re.search(r"\\[NG]|[|{]|<[^<>]*>", label):
        return ""
    return " ".join(re.sub(r"\\[nlr]", " ", label).split())


class _Parser:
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

    def _block(self, defaults: Defaults, depth: int) -> list[str]:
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

    def _statement(self, defaults: Defaults, depth: int) -> list[str]:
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

    def _group(self, first: str | None, defaults: Defaults, depth: int) -> list[str]:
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

    def _subgraph(self, defaults: Defaults, depth: int) -> list[str]:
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
            match = _TOKEN.match(self._text, self._position)
            if match is None:
                raise self._error(f"unexpected {self._text[self._position]}")
            self._position = match.end()
            group = str(match.lastgroup)
            value = match[group]
            if group == "mark" or (group == "word" and value.lower() in _KEYWORDS):
                yield value.lower(), value
            elif group != "skip":
                yield "name", value.replace("\\\n", "").replace('\\"', '"')
        yield from itertools.repeat(("end of file", "the end of the file"))
