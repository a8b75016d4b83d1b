"""networkx's graphs, as Python objects and as node-link JSON, which is also what the topohub package ships."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.network import Node
from slnc.topologies.text import parse_json, read_text
from slnc.topologies.wiretap import checked_sets

if TYPE_CHECKING:
    import networkx

# Graph objects: anyone's, or one that `Network.to_networkx` made, perhaps edited since


def from_networkx(given: "networkx.Graph") -> Graph:
    """networkx lists edges by their tails, so their `order` is taken from an attribute where there is one."""
    own = given.graph.get("slnc")
    links = sorted(given.edges(data=True), key=lambda link: _order(link[2]) if own else 0)
    taken_ids = {attributes.get("id") for *_, attributes in links} if own else set()
    free_ids = (name for number in itertools.count(1) if (name := f"e{number}") not in taken_ids)

    builder = GraphBuilder()
    builder.attributes = dict(given.graph)
    for node, attributes in given.nodes(data=True):
        builder.node(node, {**attributes, "label": node} if own else attributes)
    for tail, head, attributes in links:
        is_new = own and "id" not in attributes
        builder.link(tail, head, given.is_directed(), {**attributes, "id": next(free_ids)} if is_new else attributes)
    graph = builder.build()
    if own:
        graph = _as_it_was(graph, given)
    if "wiretap" in given.graph:
        graph = dataclasses.replace(
            graph, wiretap=checked_sets(given.graph["wiretap"], [link.id for link in graph.links])
        )
    return _with_kernels(graph, given)


def _order(attributes: Mapping[str, object]) -> float:
    order = attributes.get("order")
    return order if isinstance(order, int) else math.inf


def _as_it_was(graph: Graph, given: "networkx.Graph") -> Graph:
    """A proof of the best orientation is kept only while the links are the same in number and order."""
    nodes = {}
    for name, node in graph.nodes.items():
        attributes = given.nodes.get(name, {})
        nodes[name] = Node(name, str(attributes.get("label", name)), str(attributes.get("id", name)), node.position)
    orders = sorted(_order(attributes) for *_, attributes in given.edges(data=True))
    is_unedited = orders == list(range(given.graph["slnc"].get("edges", 0)))
    return dataclasses.replace(graph, nodes=nodes, optimal=given.graph["slnc"].get("optimal") if is_unedited else None)


def _with_kernels(graph: Graph, given: "networkx.Graph") -> Graph:
    """Nodes may have a `kernel`, and the graph a `field`: an order, or a galois field."""
    name_of = {node.id: name for name, node in graph.nodes.items()} | (
        {n: n for n in graph.nodes} if "slnc" in given.graph else {}
    )
    kernels = {name_of[str(node)]: kernel for node, kernel in given.nodes(data="kernel") if kernel is not None}
    field = given.graph.get("field")
    if not kernels:
        return dataclasses.replace(graph, field=field if "slnc" in given.graph else None)
    if not given.is_directed():
        raise TopologyError("a kernel has a row for each incoming edge, so the graph must be directed")
    if isinstance(field, type):
        kernels = {name: _in_field(field, name, kernel) for name, kernel in kernels.items()}
    of_the_kernels = next((type(kernel).order for kernel in kernels.values() if hasattr(type(kernel), "order")), None)
    order = field if isinstance(field, int) else of_the_kernels
    return dataclasses.replace(graph, exact=True, field=order, kernels=kernels)


def _in_field(field: type, name: str, kernel: object) -> object:
    try:
        return field(kernel)
    except (ValueError, TypeError) as error:
        raise TopologyError(f'the kernel of "{name}" is not a matrix over the graph\'s field: {error}') from None


# Node-link JSON


def parse_node_link(text: str) -> Graph:
    document = parse_json(text)
    if isinstance(document, dict) and "kernels" in document and {"construction", "modes"} & document.keys():
        kind = "a plan" if "format" in document else "an exported code"
        raise TopologyError(f"this is {kind}; give the topology that it was made from")
    links = document.get("edges", document.get("links")) if isinstance(document, dict) else None
    if not isinstance(links, list) or not isinstance(document.get("nodes", []), list):
        raise TopologyError('neither a plan nor node-link JSON, which has "nodes" and "edges" or "links"')
    builder = GraphBuilder()
    if isinstance(document.get("graph"), dict):
        builder.attributes = document["graph"]
    keys = []
    for index, node in enumerate(document.get("nodes", [])):
        given: dict[str, Any] = node if isinstance(node, dict) else {"id": node}
        keys.append(given.get("id", given.get("name", index)))
        builder.node(keys[-1], given)
    known = set(map(str, keys))
    for number, link in enumerate(links, 1):
        if not isinstance(link, dict) or link.get("source") is None or link.get("target") is None:
            raise TopologyError(f'link number {number} needs a "source" and a "target"')
        # D3 and old networkx refer to nodes by their place in the list.
        tail, head = (
            keys[end] if str(end) not in known and type(end) is int and 0 <= end < len(keys) else end
            for end in (link["source"], link["target"])
        )
        builder.link(tail, head, document.get("directed") in (True, "true"), link)
    return builder.build()


def from_topohub(name: str) -> Graph:
    root = Path(str(resources.files("topohub"))) / "data"
    paths = {path.relative_to(root).as_posix().removesuffix(".json"): path for path in root.rglob("*.json")}
    if name not in paths:
        raise TopologyError(f"topohub has no such network; {suggestion(name, sorted(paths))}")
    return parse_node_link(read_text(paths[name]))
