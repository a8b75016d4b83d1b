"""What an emulation is started with, and what each agent is told of it."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...node_agent import blocks
from ...node_agent.code import CodeFormat
from ...node_agent.mode import Mode
from ...node_agent.paths import file_name
from ...node_agent.symbols import Symbols
from ...node_agent.wire import HEADER_BYTES, Wire
from ..core.observations import carried, generator
from ..core.plan import Plan
from ..errors import InputError

MIN_MTU, MAX_MTU = 128, 65535
MIN_MBIT, MAX_MBIT = 1e-6, 1e6  # of generated traffic
MAX_STRIPES = 24
MAX_HOSTS = 1000
_MAX_WINDOW, _MIN_WINDOW, _SCAPY_WINDOW = 3584, 16, 32
_WINDOW_BYTES = 16 * 2**20  # in flight towards the node with the most inputs


@dataclass(frozen=True)
class Settings:
    """`borrowed` describes the user's own Mininet, where there is one."""

    name: str
    rate: int
    level: int
    log_dir: str
    pcap_dir: str | None
    mtu: int
    ports: str
    ideal_links: bool
    borrowed: dict[str, Any] | None

    def sink_folder(self, sink: str) -> Path:
        return Path(self.log_dir, file_name(sink))


def capture_path(folder: str | Path, edge_id: str) -> Path:
    return Path(folder, f"{file_name(edge_id)}.pcap")


def plan_id(plan: Plan) -> int:
    """Tells one code's frames from another's."""
    arrays = sorted([*plan.code.kernels.items(), *plan.family.stored.items()], key=lambda item: item[0])
    field, edges = plan.code.field, [(edge.tail, edge.head) for edge in plan.code.network.edges]
    code = [field.order, field.polynomial, plan.construction, edges, [array.tolist() for _, array in arrays]]
    return int.from_bytes(hashlib.sha256(json.dumps(code).encode()).digest()[:4])


def code_format(plan: Plan, mtu: int, ports: str = "native", emulation: int | None = None) -> CodeFormat:
    """Also refuses what cannot be emulated."""
    network, stripes = plan.code.network, plan.family.stripes
    if ports not in ("native", "scapy"):
        raise InputError(f'ports are "native" or "scapy", not {ports!r}')
    if stripes > MAX_STRIPES or len(network.nodes) > MAX_HOSTS:
        raise InputError(
            f"an emulation is limited to {MAX_HOSTS} hosts, and the universal construction in it to C = {MAX_STRIPES}; "
            f"this plan has {len(network.nodes)} hosts and C = {plan.capacity}, so use a smaller network"
        )
    symbols = Symbols(plan.code.field)
    unit = stripes * symbols.width
    least = next(n for n in range(unit, MAX_MTU, unit) if symbols.message_bytes(n) >= 2 * blocks.HEADER.size)
    least = max(MIN_MTU, least + HEADER_BYTES)
    if type(mtu) is not int or not least <= mtu <= MAX_MTU:
        raise InputError(f"the MTU must be from {least} to {MAX_MTU} for this plan, not {mtu!r}")
    widest = max(map(len, network.incoming.values()))
    fitting = max(_MIN_WINDOW, _WINDOW_BYTES // (widest * mtu))
    window = min(fitting, _SCAPY_WINDOW if ports == "scapy" else _MAX_WINDOW)
    emulation = secrets.randbits(32) if emulation is None else emulation
    wire = Wire(plan_id(plan), emulation, plan.capacity, (mtu - HEADER_BYTES) // unit * unit)
    return CodeFormat(plan.code.field, stripes, wire, window)


def precoder_order(plan: Plan, mode: Mode) -> dict[str, Any]:
    """At rate 0 the source is given the mode in which held data would have to leave."""
    if mode.rate == 0:
        mode = Mode(1, min(mode.level, plan.capacity - 1))
    outputs = plan.code.network.outgoing[plan.code.network.source]
    return {"mode": mode, "matrix": carried(plan.code, plan.family.transformation(mode), outputs).tolist()}


def fixed_config(
    plan: Plan, settings: Settings, code: CodeFormat, interfaces: dict[str, tuple[str, str]], node: str
) -> dict[str, Any]:
    """All of an agent's configuration that no switch changes."""
    network = plan.code.network
    inputs = [network.edges[edge].id for edge in network.incoming[node]]
    heads, hops = [network.edges[edge].head for edge in network.outgoing[node]], network.hops_to_the_end
    config: dict[str, Any] = {
        "role": network.role(node),
        "field": [code.field.order, code.field.polynomial],
        "stripes": code.stripes,
        "wire": vars(code.wire),
        "window": code.window,
        "ports": settings.ports,
        "inputs": [interfaces[edge][1] for edge in inputs],
        "outputs": [interfaces[network.edges[edge].id][0] for edge in network.outgoing[node]],
        "farthest_first": sorted(range(len(heads)), key=lambda port: -hops[heads[port]]),
        "captures": [str(capture_path(settings.pcap_dir, edge)) for edge in inputs] if settings.pcap_dir else [],
    }
    if node == network.source:
        return config | {"sinks": len(network.sinks)}
    if node in plan.code.kernels:
        config["kernel"] = plan.code.kernels[node].tolist()
    if node in network.sinks:
        matrix, rows = generator(plan.code, plan.family, network.incoming[node])
        config["generator"], config["modes"] = matrix.tolist(), [[*mode, picked] for mode, picked in rows.items()]
        config["folder"] = str(settings.sink_folder(node))
    return config
