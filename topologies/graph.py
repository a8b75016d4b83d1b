"""A topology as its file has it: perhaps undirected, cyclic, disconnected, and without a source."""

import dataclasses
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError
from slnc.topologies.limits import check_size
from slnc.topologies.link_attributes import LinkAttributes
from slnc.topologies.network import Edge, Network, Node, WiretapSets, as_seen
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.unread import Unread, UnreadNames

Attributes = Mapping[str, object]
_LABELS = ("label", "Label", "name")


@dataclass(frozen=True)
class Graph:
    """`two_way` holds the ids of links that may be used in either direction.

    Of those, the file lists `both_ways` in each direction. An `exact` graph is used as written or refused: it is
    never oriented. `format` is what the file was taken for, and `notes` say what was left out or assumed.
    `unread` has the names of the keys, columns and lines that slnc has no use for.
    """

    nodes: dict[str, Node]
    links: tuple[Edge, ...]
    two_way: frozenset[str]
    source: str | None
    sinks: tuple[str, ...]
    exact: bool = False
    field: int | None = None
    kernels: Mapping[str, object] | None = None
    optimal: bool | None = None
    both_ways: frozenset[str] = frozenset()
    format: str = ""
    notes: tuple[str, ...] = ()
    wiretap: WiretapSets | None = None
    unread: UnreadNames = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, network: Network) -> "Graph":
        """The links of a network, in every direction that its topology allowed."""
        two_way = frozenset(arc.id for arc in network.spare_arcs if arc.id in network.edge_index)
        links = (*network.edges, *(arc for arc in network.spare_arcs if arc.id not in two_way))
        terminals, code = (network.source, network.sinks), (network.field, network.kernels)
        return cls(
            dict(network.nodes), links, two_way, *terminals, not network.spare_arcs, *code, wiretap=network.wiretap
        )

    def oriented_as(self, network: Network, optimal: bool | None) -> Network:
        """That network with this graph's own links, and the directions that it leaves unused."""
        edges, spare = [], []
        for link in self.links:
            backwards = dataclasses.replace(link, tail=link.head, head=link.tail)
            chosen = network.edges[network.edge_index[link.id]].tail if link.id in network.edge_index else None
            for arc in (link, backwards) if link.id in self.two_way else (link,):
                if arc.tail == chosen:
                    edges.append(arc)
                else:
                    spare.append(arc)
        return dataclasses.replace(network, edges=tuple(edges), optimal=optimal, spare_arcs=tuple(spare))

    def with_missing_bandwidths(self, mbit: float) -> "Graph":
        links = tuple(link if link.bw else dataclasses.replace(link, bw=mbit) for link in self.links)
        return dataclasses.replace(self, links=links)

    def arcs(self) -> list[tuple[str, str]]:
        """Every direction in which a link may be used."""
        backwards = [(link.head, link.tail) for link in self.links if link.id in self.two_way]
        return [(link.tail, link.head) for link in self.links] + backwards

    def reached_from(self, source: str) -> set[str]:
        heads = defaultdict(list)
        for tail, head in self.arcs():
            heads[tail].append(head)
        reached, frontier = {source}, {source}
        while frontier := {head for tail in frontier for head in heads[tail] if head not in reached}:
            reached |= frontier
        return reached


class _Link(NamedTuple):
    tail: str
    head: str
    directed: bool
    attributes: Attributes
    line: int | None = None
    both_ways: bool = False


class GraphBuilder:
    """What every reader fills in. It knows the attribute names that the formats have in common.

    Every attribute that it is given and does not use ends up in a note, or in the graph's `unread`. So a reader hands
    it all that the reader has not used itself. `attributes` are the graph's, and `delimiter` is that of a table.
    """

    def __init__(self, options: ReadOptions | None = None) -> None:
        self._options = options or ReadOptions()
        self._nodes: dict[str, dict[str, object]] = {}
        self._spellings: dict[str, str] = {}
        self._links: list[_Link] = []
        self._unmatched: defaultdict[tuple[str, str], list[int]] = defaultdict(list)
        self._self_loops = 0
        self._notes: dict[str, None] = {}
        self.attributes: dict[str, Any] = {}
        self.delimiter = ""
        self.unread = Unread()

    def node(self, key: object, attributes: Attributes | None = None) -> str:
        """Returns the key as it was first spelled."""
        known = str(key)
        if known not in self._nodes:
            known = self._spellings.setdefault(as_seen(known), known)
            self._nodes.setdefault(known, {})
            check_size(len(self._nodes), len(self._links))
        if attributes:
            self._nodes[known].update(attributes)
        return known

    def link(
        self, tail: object, head: object, directed: bool, attributes: Attributes | None = None, line: int | None = None
    ) -> None:
        ends = self.node(tail), self.node(head)
        if ends[0] == ends[1]:
            self._self_loops += 1
        else:
            self._links.append(_Link(*ends, directed, attributes or {}, line))
            check_size(len(self._nodes), len(self._links))

    def link_once(self, tail: object, head: object, attributes: Attributes | None = None) -> None:
        """An undirected link, in a format that may list it from each of its ends."""
        ends = self.node(tail), self.node(head)
        if listed := self._unmatched.get((ends[1], ends[0])):
            first = listed.pop()
            self._links[first] = self._links[first]._replace(both_ways=True)
            if self._links[first].attributes != (attributes or {}):
                self.note("some links have other values in their two directions, and keep the first")
                self.unread.add("links", *(key for key in attributes or () if key not in self._links[first].attributes))
        else:
            self._unmatched[ends] += [len(self._links)] if ends[0] != ends[1] else []
            self.link(tail, head, False, attributes)

    def link_by_arrowheads(
        self, ends: tuple[str, str], arrowheads: tuple[str | None, str | None], attributes: Attributes
    ) -> None:
        """yEd calls every graph directed, and lets the arrowheads say which links are."""
        at_tail, at_head = (arrowhead not in (None, "none") for arrowhead in arrowheads)
        tail, head = ends[::-1] if at_tail and not at_head else ends
        self.link(tail, head, at_tail != at_head, attributes)

    def note(self, text: str) -> None:
        self._notes[text] = None

    def build(self) -> Graph:
        if not self._links:
            raise TopologyError("it has no links; a network needs at least one")
        nodes, by_id = self._named_nodes(), self._links_by_id()
        reader = LinkAttributes([link.attributes for link in self._links], self._options, self.delimiter)
        links = []
        for link_id, link in by_id.items():
            where = f'edge "{link_id}"' if link.line is None else f'line {link.line}, edge "{link_id}"'
            settings = reader.settings(where, link.attributes)
            links.append(Edge(link_id, nodes[link.tail].name, nodes[link.head].name, **settings))
        has_own_ids = all(str(link.attributes.get("id")) == link_id for link_id, link in by_id.items())
        self.unread.add("links", *(name for name in reader.unread_names() if name != "id" or not has_own_ids))
        self._note_links_in_both_directions(nodes)
        if self._self_loops:
            self.note(f"left out {self._self_loops:,} of the links, for leading from a node to itself")
        return Graph(
            {node.name: node for node in nodes.values()},
            tuple(links),
            frozenset(link_id for link_id, link in by_id.items() if not link.directed),
            *self._terminals(nodes),
            both_ways=frozenset(link_id for link_id, link in by_id.items() if link.both_ways),
            notes=(*self._notes, *reader.notes()),
            unread=self.unread.names(),
        )

    def _links_by_id(self) -> dict[str, _Link]:
        ids = [str(link.attributes.get("id", "")) for link in self._links]
        if not all(ids) or len(set(ids)) < len(ids):
            ids = [f"e{number}" for number in range(1, len(ids) + 1)]
        return dict(zip(ids, self._links, strict=True))

    def _note_links_in_both_directions(self, nodes: Mapping[str, Node]) -> None:
        """They may be meant as one link each, however few of them there are."""
        listed = dict.fromkeys((link.tail, link.head) for link in self._links if not link.directed)
        mirrored = [(tail, head) for tail, head in listed if (head, tail) in listed]
        if not mirrored or self._options.directed:
            return
        pairs, (tail, head) = len(mirrored) // 2, (nodes[end].name[:40] for end in mirrored[0])
        which = "each link is listed in both directions, and so counts twice"
        if len(mirrored) < len(listed):
            which = (
                f'the link between "{tail}" and "{head}" is listed in both directions, and so counts twice'
                f"{f', as do {pairs - 1:,} more' if pairs > 1 else ''}"
            )
        self.note(f"{which}; --directed takes each as one direction")

    def _terminals(self, nodes: Mapping[str, Node]) -> tuple[str | None, tuple[str, ...]]:
        roles = {nodes[key].name: str(given.get("role")).lower() for key, given in self._nodes.items()}
        sources = [name for name, role in roles.items() if role == "source"]
        sinks = [name for name, role in roles.items() if role == "sink"]
        named = self.attributes.get("sinks", self.attributes.get("sink", []))
        if isinstance(named, str):
            named = [part.strip() for part in named.split(",") if part.strip()]
        source = sources[0] if len(sources) == 1 else self.attributes.get("source")
        named_sinks = tuple(map(str, named if isinstance(named, list | tuple) else [named]))
        if len(sources) > 1 or set(roles.values()) - {"source", "sink", "none", ""}:
            self.unread.add("nodes", "role")
        used = [] if sinks else ["sinks" if "sinks" in self.attributes else "sink"]
        if len(sources) != 1 and any(str(source) in (node.name, node.label, node.id) for node in nodes.values()):
            used.append("source")
        self.unread.add_keys("file", {key: value for key, value in self.attributes.items() if key not in used})
        return None if source is None else str(source), tuple(sinks) or named_sinks

    def _named_nodes(self) -> dict[str, Node]:
        labels = {key: _label(key, given) for key, given in self._nodes.items()}
        uses = Counter(labels.values())
        nodes = {}
        for key, label in labels.items():
            name = label
            if uses[label] > 1:
                while name in uses:
                    name += f"#{key}"
                uses[name] = 1
            given = self._nodes[key]
            position, axes = _position(given) if given else (None, ())
            nodes[key] = Node(name, label, key, position)
            self.unread.add_keys("nodes", {each: given[each] for each in given if not _is_used(each, given, axes)})
        return nodes


def screen_position(x: object, y: object) -> dict[str, object]:
    """A position on a screen, where y grows downwards."""
    try:
        return {"x": x, "y": -float(str(y))}
    except ValueError:
        return {}


def _label(key: str, given: Attributes) -> str:
    labels = (given.get(attribute) for attribute in _LABELS)
    label = next((str(label) for label in labels if label not in (None, "")), key)
    # JSON can spell a lone surrogate, which no terminal or file could take.
    return label.encode(errors="replace").decode()


def _position(given: Attributes) -> tuple[tuple[float, float] | None, tuple[str, ...]]:
    """And the attributes that gave it, in lower case."""
    lower = {str(key).lower(): value for key, value in given.items()}
    for axes in (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ("pos",)):
        pair = [lower.get(axis) for axis in axes] if len(axes) == 2 else lower.get("pos")
        try:
            x, y = map(float, pair.rstrip("!").split(",") if isinstance(pair, str) else pair)  # type: ignore[call-overload]
        except (TypeError, ValueError, OverflowError):
            continue
        if math.isfinite(x) and math.isfinite(y):
            return (x, y), axes
    return None, ()


def _is_used(attribute: str, given: Attributes, axes: tuple[str, ...]) -> bool:
    """Of a node's. Its role is accounted for with the source and the sinks."""
    if attribute in _LABELS:
        return _label("", {attribute: given[attribute]}) == _label("", given)
    return attribute == "role" or str(attribute).lower() in axes
