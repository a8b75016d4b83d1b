"""A topology as its file has it: perhaps undirected, cyclic, disconnected, and without a source."""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from .errors import TopologyError
from .impairments import IMPAIRMENTS, impairment
from .limits import check_size
from .network import Edge, Node, as_seen

Attributes = Mapping[str, Any]


@dataclass(frozen=True)
class Graph:
    """`two_way` holds the ids of links that may be used in either direction.

    An `exact` graph is used as written or refused: it is never oriented.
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


class GraphBuilder:
    """What every reader fills in. It knows the attribute names that the formats have in common."""

    def __init__(self) -> None:
        self._nodes: dict[str, dict[str, Any]] = {}
        self._spellings: dict[str, str] = {}
        self._links: list[tuple[str, str, bool, Attributes]] = []
        self.attributes: dict[str, Any] = {}

    def node(self, key: object, attributes: Attributes | None = None) -> str:
        """Returns the key as it was first spelled."""
        known = self._spellings.setdefault(as_seen(str(key)), str(key))
        self._nodes.setdefault(known, {}).update(attributes or {})
        check_size(len(self._nodes), len(self._links))
        return known

    def link(self, tail: object, head: object, directed: bool, attributes: Attributes | None = None) -> None:
        ends = self.node(tail), self.node(head)
        if ends[0] != ends[1]:
            self._links.append((*ends, directed, attributes or {}))
            check_size(len(self._nodes), len(self._links))

    def build(self) -> Graph:
        if not self._links:
            raise TopologyError("it has no links; a network needs at least one")
        nodes = self._named_nodes()
        ids = [str(attributes.get("id", "")) for *_, attributes in self._links]
        if not all(ids) or len(set(ids)) < len(ids):
            ids = [f"e{number}" for number in range(1, len(ids) + 1)]
        links = tuple(
            Edge(link_id, nodes[tail].name, nodes[head].name, **_impairments(link_id, attributes))
            for link_id, (tail, head, _, attributes) in zip(ids, self._links, strict=True)
        )
        two_way = frozenset(link_id for link_id, link in zip(ids, self._links, strict=True) if not link[2])
        roles = {nodes[key].name: str(given.get("role")).lower() for key, given in self._nodes.items()}
        sources = [name for name, role in roles.items() if role == "source"]
        sinks = [name for name, role in roles.items() if role == "sink"]
        named = self.attributes.get("sinks", self.attributes.get("sink", []))
        if isinstance(named, str):
            named = [part.strip() for part in named.split(",") if part.strip()]
        source = sources[0] if len(sources) == 1 else self.attributes.get("source")
        return Graph(
            {node.name: node for node in nodes.values()},
            links,
            two_way,
            None if source is None else str(source),
            tuple(sinks or map(str, named if isinstance(named, list | tuple) else [named])),
        )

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
            nodes[key] = Node(name, label, key, _position(self._nodes[key]))
        return nodes


def _label(key: str, given: Attributes) -> str:
    labels = (given.get(attribute) for attribute in ("label", "Label", "name"))
    label = next((str(label) for label in labels if label not in (None, "")), key)
    # JSON can spell a lone surrogate, which no terminal or file could take.
    return label.encode(errors="replace").decode()


def _impairments(link_id: str, given: Attributes) -> dict[str, Any]:
    settings = {}
    for key in IMPAIRMENTS:
        try:
            if given.get(key) not in (None, ""):
                settings[key] = impairment(key, given[key])
        except TopologyError as error:
            if key != "jitter":  # the word has other uses, as in plotting
                raise TopologyError(f'edge "{link_id}": {error}') from None
            warnings.warn(f'edge "{link_id}": {error}; it is left out', stacklevel=1)
    return settings


def _position(given: Attributes) -> tuple[float, float] | None:
    lower = {str(key).lower(): value for key, value in given.items()}
    pairs = [(lower.get(x), lower.get(y)) for x, y in (("longitude", "latitude"), ("lon", "lat"), ("x", "y"))]
    for pair in [*pairs, lower.get("pos")]:
        try:
            x, y = map(float, pair.rstrip("!").split(",") if isinstance(pair, str) else pair)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            continue
        if math.isfinite(x) and math.isfinite(y):
            return x, y
    return None
