"""The exact question behind quiet paths. A 0/1 variable takes each edge, and each sink gets a flow over those."""

import math

from slnc.topologies.network import Network
from slnc.topologies.program import Program

_MOST_BRANCHES = 200  # a limit on work and not on time, so that the result is the same everywhere


def edges_within(network: Network, most_inputs: int) -> list[int] | None:
    """Edges of full capacity that give no relay more inputs than this; None if none were found."""
    program = Program()
    taken = [program.choice() for _ in network.edges]
    for name, edges in network.incoming.items():
        if network.role(name) == "relay" and len(edges) > most_inputs:
            program.constrain(0, {taken[edge]: 1 for edge in edges}, most_inputs)
    for sink in network.sinks:
        flows = [program.variable(1) for _ in network.edges]
        for flow, is_taken in zip(flows, taken, strict=True):
            program.constrain(-math.inf, {flow: 1, is_taken: -1}, 0)
        for name in network.nodes:
            arriving = {flows[edge]: 1.0 for edge in network.incoming[name]}
            leaving = {flows[edge]: -1.0 for edge in network.outgoing[name]}
            if name != network.source and (arriving or leaving):
                staying = network.capacity if name == sink else 0
                program.constrain(staying, arriving | leaving, staying)
    try:
        values = program.solve(mip_max_nodes=_MOST_BRANCHES)
    except TimeoutError:
        return None
    return None if values is None else [edge for edge, column in enumerate(taken) if values[column] > 0.5]
