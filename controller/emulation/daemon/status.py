"""Puts `status` together from the supervisor's records and the agents' counts."""

import asyncio
import math
import os
from typing import cast

from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Machine
from slnc.controller.emulation.daemon.agent import Agent
from slnc.controller.emulation.daemon.caveats import LoadMonitor, caveats
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.daemon.suspects import suspects
from slnc.controller.emulation.status import EdgeReport, MachineReport, ModeReport, NodeReport, Status
from slnc.node_agent.protocol.messages import NodeStats


async def collect_status(supervisor: Supervisor, load: LoadMonitor) -> Status:
    network, settings, plan = supervisor.network, supervisor.settings, supervisor.plan
    agents = supervisor.agents
    in_turn = await asyncio.gather(*(agent.state_and_stats() for agent in agents.values()))
    states, own_stats = (dict(zip(agents, column, strict=True)) for column in zip(*in_turn, strict=True))
    stats = await supervisor.offloading.with_offloaded_frames(own_stats)
    nodes = {name: _node(supervisor, agent, states[name], stats[name]) for name, agent in agents.items()}
    suspected = suspects(plan.code, {name: own.noise for name, own in stats.items() if own.noise})
    nodes[network.source]["packets"] = supervisor.accounts.source.accepted_packets
    nodes[network.source]["bytes"] = supervisor.accounts.source.accepted_bytes
    for node, address in supervisor.backend.addresses.items():
        nodes[node]["address"] = address
        nodes[node].setdefault("back_packets", 0)
        nodes[node].setdefault("back_bytes", 0)
    alive = supervisor.surviving_edges()
    decodable = {sink: plan.failures.modes(sink, alive) for sink in network.sinks}
    working = sorted(set(plan.modes).intersection(*decodable.values()))
    for sink in network.sinks:
        nodes[sink]["folder"] = str(settings.sink_folder(sink))
        nodes[sink]["modes"] = [ModeReport(rate=rate, level=level) for rate, level in decodable[sink]]
        nodes[sink]["suspects"] = suspected.get(sink, [])
        nodes[sink]["can_answer"] = supervisor.can_answer(sink)
        if sink in supervisor.reverse_routes:
            nodes[sink]["has_secret_routes"] = bool(supervisor.reverse_routes[sink])
    return Status(
        name=settings.name,
        backend=supervisor.backend.name,
        default_bw=supervisor.backend.default_bw,
        pid=os.getpid(),
        rate=supervisor.mode.rate,
        level=supervisor.mode.level,
        capacity=plan.capacity,
        modes=[ModeReport(rate=rate, level=level) for rate, level in plan.modes],
        working_modes=[ModeReport(rate=rate, level=level) for rate, level in working],
        scheme=plan.scheme,
        unit=plan.unit,
        construction=plan.construction,
        wiretap=_wiretap(plan),
        field=plan.code.field.order,
        mtu=settings.fit.mtu,
        window=settings.fit.window,
        repair=settings.options.repair,
        seed=settings.seed,
        traffic_mbit=supervisor.traffic.mbit,
        log_dir=settings.log_dir,
        no_tun=supervisor.backend.no_tun,
        problem=supervisor.events.problem,
        nodes=nodes,
        edges=_edges(supervisor, stats),
        machines={machine.name: _machine(supervisor, machine) for machine in supervisor.machines},
        cables=supervisor.cables,
        taps=supervisor.taps.reports(),
        accounts=supervisor.accounts.by_sink(),
        **caveats(supervisor, load, stats),
    )


def _wiretap(plan: Plan) -> dict[str, list[str]] | None:
    network, links = plan.code.network, plan.links
    if not network.is_tapped_by_sets:
        return None
    return {name: [links.edges[edge].id for edge in edges] for name, edges in links.tappable.items()}


def _node(supervisor: Supervisor, agent: Agent, state: str, stats: NodeStats) -> NodeReport:
    report = NodeReport(
        role=supervisor.network.role(agent.node),
        machine=agent.machine.name,
        pid=agent.pid,
        host_pid=supervisor.backend.host_pid(agent.node),
        state=state,
        configurations=agent.configurations,
        restarts=max(agent.life - 1, 0),
        frames_in=0,
        frames_out=0,
        repair_frames_in=0,
        repair_frames_out=0,
        repaired=0,
        back_frames_in=0,
        back_frames_out=0,
        busy_ms=0,
        dropped=stats.dropped,
        problem=stats.problem,
        arithmetic=stats.arithmetic,
        offloaded=supervisor.offloading.is_offloaded(agent.node),
    )
    return cast(NodeReport, {**report, **stats.counters, **stats.gauges})


def _edges(supervisor: Supervisor, stats: dict[str, NodeStats]) -> dict[str, EdgeReport]:
    network = supervisor.network
    edges = {edge.id: supervisor.links.describe(edge.id) for edge in network.edges}
    for node, inputs in network.incoming.items():
        for edge, frames in zip(inputs, stats[node].arrived or [0] * len(inputs), strict=True):
            edges[network.edges[edge].id]["frames"] = frames
    return edges


def _machine(supervisor: Supervisor, machine: Machine) -> MachineReport:
    return MachineReport(
        state="lost" if machine.lost else "running",
        hosts=sum(agent.machine is machine for agent in supervisor.agents.values()),
        clock_error_us=math.ceil(machine.clock_error() * 1e6),
        problem=machine.lost or machine.files.problem,
    )
