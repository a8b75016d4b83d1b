"""What each agent is told of a plan."""

from ....algebra.mode import Mode
from ....node_agent.protocol.orders import Matrix, Precoding, Wiring
from ...core.observations import generator, source_precoder
from ...core.plan import Plan
from ...modes import held_mode
from ..control.settings import Settings, capture_path
from ..fabric.hosts import Fabric


def precoding(plan: Plan, mode: Mode) -> Precoding:
    """At rate 0 the source is given the mode in which held data would have to leave."""
    mode = held_mode(plan.capacity, mode)
    return Precoding(mode, source_precoder(plan.code, plan.family, mode).tolist())


def decoding(plan: Plan, sink: str) -> tuple[Matrix, list[tuple[Mode, list[int]]]]:
    """All that a sink needs for every mode: its generator, and each mode's rows of it."""
    matrix, rows = generator(plan.code, plan.family, plan.code.network.incoming[sink])
    return matrix.tolist(), list(rows.items())


def wiring(plan: Plan, settings: Settings, fabric: Fabric, node: str) -> Wiring:
    network = plan.code.network
    inputs = [network.edges[edge] for edge in network.incoming[node]]
    outputs = [network.edges[edge] for edge in network.outgoing[node]]
    hops_left = [network.hops_to_the_end[edge.head] for edge in outputs]
    return Wiring(
        ports=settings.ports,
        inputs=[fabric.interfaces[edge.id].head for edge in inputs],
        outputs=[fabric.interfaces[edge.id].tail for edge in outputs],
        farthest_first=sorted(range(len(outputs)), key=hops_left.__getitem__, reverse=True),
        captures=[str(capture_path(settings.pcap_dir, edge.id)) for edge in inputs] if settings.pcap_dir else [],
    )
