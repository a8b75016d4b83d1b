"""networkx's graphs, as Python objects."""

import dataclasses
import itertools
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.network import Node
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.wiretap import checked_sets

if TYPE_CHECKING:
    import networkx

# Graph objects: anyone's, or one that `Network.to_networkx` made, perhaps edited since


def from_networkx(given: "networkx.Graph", options: ReadOptions) -> Graph:
    """networkx lists edges by their tails, so their `order` is taken from an attribute where there is one."""
    own = given.graph.get("slnc")
    links = sorted(given.edges(data=True), key=lambda link: _order(link[2]) if own else 0)
    taken_ids = {attributes.get("id") for *_, attributes in links} if own else set()
    free_ids = (name for number in itertools.count(1) if (name := f"e{number}") not in taken_ids)

    builder = GraphBuilder(options)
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
