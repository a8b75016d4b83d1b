"""What a tap on the cable between two machines learns. VXLAN is not encrypted, so it hears every edge that crosses."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from slnc.controller.core.plan import Plan
from slnc.controller.emulation.reverse_routes import routes
from slnc.controller.emulation.status import CableReport


def cables(plan: Plan, placement: Mapping[str, str]) -> list[CableReport]:
    network = plan.links
    crossing = defaultdict(list)
    for edge in network.edges:
        if placement[edge.tail] != placement[edge.head]:
            crossing[tuple(sorted((placement[edge.tail], placement[edge.head])))].append(edge.id)
    ways_back = {sink: routes(plan, sink) for sink in network.sinks if crossing}
    reports = []
    for machines, edge_ids in sorted(crossing.items()):
        heard = {network.edge_index[edge_id] for edge_id in edge_ids}
        # An answer is split into a share for each route, and only all of them together tell anything.
        exposed = [sink for sink, paths in ways_back.items() if paths and not any(map(heard.isdisjoint, paths))]
        level = safe_level(plan, edge_ids)
        reports.append(CableReport(machines=list(machines), edges=edge_ids, safe_level=level, exposed_sinks=exposed))
    return reports


def safe_level(plan: Plan, edge_ids: Collection[str]) -> int | None:
    """The least level from which on these edges learn nothing, in any mode that carries data."""
    from_the_top = sorted(plan.modes, key=lambda mode: -mode.level)
    cover = plan.sets_heard(edge_ids)
    beyond_its_promise = (mode for mode in from_the_top if not cover.is_within(mode.level))
    leaking = (mode.level for mode in beyond_its_promise if plan.leak(*mode, edges=edge_ids))
    highest_leaking = next(leaking, -1)
    return min((mode.level for mode in plan.modes if mode.level > highest_leaking), default=None)
