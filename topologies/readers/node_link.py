"""Node-link JSON, as networkx and D3 write it and as people type it. The topohub package ships it too."""

from collections.abc import Sequence
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from slnc.topologies.errors import TopologyError, listing, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.readers.records import Record
from slnc.topologies.readers.source import Source
from slnc.topologies.readers.tables import is_count, named_ends, paired_ends

BARE_LIST = (
    'it is a bare list; put links into a table, as in {"links": [...]}, '
    "or write a matrix into a .txt file with a row on each line"
)
_WRAPPERS = ("topology", "graph", "network")


class _Link(NamedTuple):
    tail: Any
    head: Any
    attributes: dict[str, Any]


def parse_node_link(source: Source) -> Graph:
    builder, document = source.builder, _with_the_links(source.json)
    entries = document.take("edges" if "edges" in document else "links")
    if isinstance(document.get("graph"), Record):
        builder.attributes = document.take("graph").rest()
    for key in ("source", "sinks", "sink"):
        if key in document and key not in builder.attributes:
            builder.attributes[key] = document.take(key)
    is_directed = document.take("directed") in (True, "true")
    is_multigraph = document.take("multigraph")  # parallel links are always kept

    nodes = _nodes(document.take("nodes", []))
    for key, attributes in nodes:
        builder.node(key, attributes)
    if len(keys := {str(key) for key, _ in nodes}) < len(nodes):
        builder.note("some nodes are listed twice under one id or name, and each became one node")
    links = _links(entries)
    if nodes and any(type(end) is float and str(end) not in keys for link in links for end in link[:2]):
        links = [link._replace(tail=_whole(link.tail), head=_whole(link.head)) for link in links]
    key_of = _meaning_of_ends(source, document, nodes, links)
    for tail, head, attributes in links:
        if is_multigraph:
            attributes.pop("key", None)  # networkx's number for a parallel link
        builder.link(key_of.get(str(tail), tail), key_of.get(str(head), head), is_directed, attributes)
    return builder.build()


def _with_the_links(document: object) -> Record:
    """The table that has the links: the whole file, or one level down."""
    if not isinstance(document, Record):
        raise TopologyError(BARE_LIST)
    if "kernels" in document and {"construction", "modes"} & document.keys():
        kind = "a plan" if "format" in document else "an exported code"
        raise TopologyError(f"this is {kind}; give the topology that it was made from")
    if _has_links(document):
        return document
    for key in _WRAPPERS:
        if isinstance(document.get(key), Record) and _has_links(document[key]):
            return document.take(key)
    raise TopologyError(
        'neither a plan nor node-link JSON, which has a list of "edges" or "links"; '
        f"this has {listing(key[:40] for key in document) or 'nothing'}"
    )


def _has_links(table: Record) -> bool:
    return isinstance(table.get("edges", table.get("links")), list)


def _nodes(entries: object) -> list[tuple[Any, dict[str, Any]]]:
    """Each one's key and attributes, from a list or from a table by name."""
    if isinstance(entries, Record):
        return [(key, node.rest() if isinstance(node, Record) else {"value": node}) for key, node in entries.take_all()]
    if not isinstance(entries, list):
        raise TopologyError('in node-link JSON, "nodes" must be a list; mend it')
    nodes = []
    for index, node in enumerate(entries):
        if isinstance(node, Record):
            nodes.append((node.take("id", node.get("name", index)), node.rest()))
        else:
            nodes.append((node, {}))
    return nodes


def _links(entries: list[Any]) -> list[_Link]:
    """The first one shows what the file calls a link's ends."""
    ends = _names_of_the_ends(list(entries[0])) if entries and isinstance(entries[0], Record) else None
    tail_key, head_key = ends or ("source", "target")
    links = []
    for number, entry in enumerate(entries, 1):
        if isinstance(entry, list) and len(entry) >= 2:
            links.append(_Link(_end(entry[0], number), _end(entry[1], number), _further_values(entry[2:])))
        elif isinstance(entry, Record) and entry.get(tail_key) is not None and entry.get(head_key) is not None:
            links.append(_Link(_end(entry.take(tail_key), number), _end(entry.take(head_key), number), entry.rest()))
        else:
            keys = [key[:40] for key in entry if entry[key] is not None] if isinstance(entry, Record) else []
            has = f", and has only {listing(keys)}" if keys else ""
            raise TopologyError(f'link number {number} needs a "{tail_key}" and a "{head_key}"{has}')
    return links


def _names_of_the_ends(keys: list[str]) -> tuple[str, str] | None:
    if "source" in keys and "target" in keys:
        return "source", "target"
    if places := named_ends(keys) or paired_ends(keys):
        return keys[places[0]], keys[places[1]]
    return ("a", "b") if "a" in keys and "b" in keys else None


def _further_values(values: list[Any]) -> dict[str, Any]:
    """After a link's two names: its attributes, or a weight, as networkx takes them."""
    attributes: dict[str, Any] = {}
    for place, value in enumerate(values, 3):
        if isinstance(value, Record):
            attributes |= value.rest()
        else:
            attributes["weight" if place == 3 else f"value {place}"] = value
    return attributes


def _end(end: Any, number: int) -> Any:
    """D3 puts the whole node there once it has drawn the graph, and other tools a node with its port."""
    if not isinstance(end, Record):
        return end
    for key in ("id", "node", "name", "device"):
        if type(end.get(key)) in (str, int):
            return end.take(key)
    raise TopologyError(f'an end of link number {number} is a table with no "id"; put the node\'s name there')


def _whole(end: Any) -> Any:
    """pandas writes the end 1 as 1.0."""
    return int(end) if type(end) is float and end.is_integer() else end


def _meaning_of_ends(
    source: Source, document: Record, nodes: Sequence[tuple[Any, dict[str, Any]]], links: Sequence[_Link]
) -> dict[str, Any]:
    """The key of the node that each end stands for, unless the ends are the keys. One reading holds for all."""
    ends = dict.fromkeys(str(end) for link in links for end in link[:2])
    keys = {str(key) for key, _ in nodes}
    by_position = {str(place): key for place, (key, _) in enumerate(nodes)}
    unknown = [end for end in ends if end not in keys]
    are_positions = ends.keys() <= by_position.keys()
    assumed, note = source.options.assume, source.builder.note

    if "positions" in assumed:
        if not are_positions:
            wrong = next(end for end in ends if end not in by_position)
            raise TopologyError(f'{_link_with(wrong, links)}, which is no position among its {len(nodes)} "nodes"')
        return by_position
    if "ids" not in assumed and are_positions and any(str(by_position[end]) != end for end in ends):
        # networkx wrote positions before its release 2, and a list as the "graph" only then. "edges" came later.
        if unknown or isinstance(document.get("graph"), list):
            reason = f'as "{unknown[0]}" is no node\'s id' if unknown else "as an old networkx wrote it"
            note(f"took the links' ends for positions in the list of nodes, {reason}; if not, give --assume ids")
            return by_position
        if "edges" not in document:
            note("took the links' ends for the nodes' ids; if they count from 0 down the list, give --assume positions")
    if not unknown or not nodes:
        return {}
    if "ids" not in assumed:
        if by_label := _by_label(nodes, list(ends)):
            note("took the links' ends for the nodes' names, as they are not their ids")
            return by_label
        if all(map(is_count, ends)) and any(end in by_position for end in unknown):
            outside = next(end for end in ends if end not in by_position)
            raise TopologyError(
                f"{_link_with(unknown[0], links)}, which is no node's id, and {_link_with(outside, links)}, which is "
                "no position in the list of nodes; mend one, or give --assume ids to add the nodes that are missing"
            )
        if mixed := next((end for end in unknown if end in by_position), None):
            raise TopologyError(
                f"{_link_with(mixed, links)}, which is no node's id, while other links have ids; "
                "mend it, or give --assume ids to add that node"
            )
    note(f'added the nodes that have links and are not among its "nodes": {listing(end[:40] for end in unknown)}')
    return {}


def _by_label(nodes: Sequence[tuple[Any, dict[str, Any]]], ends: list[str]) -> dict[str, Any] | None:
    for attribute in ("name", "label"):
        by_label = {str(given[attribute]): key for key, given in nodes if attribute in given}
        if len(by_label) == len(nodes) and all(end in by_label for end in ends):
            return by_label
    return None


def _link_with(end: str, links: Sequence[_Link]) -> str:
    number = next(number for number, link in enumerate(links, 1) if end in map(str, link[:2]))
    return f'link number {number} has the end "{end[:40]}"'


def topohub_file(name: str) -> Path:
    root = Path(str(resources.files("topohub"))) / "data"
    paths = {path.relative_to(root).as_posix().removesuffix(".json"): path for path in root.rglob("*.json")}
    if name not in paths:
        raise TopologyError(f"topohub has no such network; {suggestion(name, sorted(paths))}")
    return paths[name]
