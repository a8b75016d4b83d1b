"""From the names that users give to the edges and nodes that a plan uses."""

from ....topologies import Edge
from ....topologies.errors import suggestion
from ....topologies.network import find_node
from ...core.plan import Plan
from ...errors import InputError

ALL_EDGES = "all"


def edge_in_use(plan: Plan, edge_id: str) -> Edge:
    network = plan.code.network
    if edge_id in network.edge_index:
        return network.edges[network.edge_index[edge_id]]
    if edge_id in plan.topology.edge_index:
        raise InputError(f'the code does not use edge "{edge_id}"; `slnc status` and `slnc draw` show those in use')
    raise InputError(f'edge "{edge_id}" does not exist; {suggestion(edge_id, network.edge_index)}')


def edges_meant(plan: Plan, name: str) -> list[str]:
    """One edge's id, or "all" unless an edge has that id."""
    if name == ALL_EDGES and name not in plan.topology.edge_index:
        return list(plan.code.network.edge_index)
    return [edge_in_use(plan, name).id]


def node_in_use(plan: Plan, wanted: object) -> str:
    node = find_node(plan.topology.nodes, wanted)
    if node not in plan.code.network.nodes:
        raise InputError(f'the code does not use "{node}", so it has no host; `slnc status` lists the hosts')
    return node
