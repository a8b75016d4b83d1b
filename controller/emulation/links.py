"""Impairments that really take effect: by netem where the kernel has it, else by tbf and nftables."""

import dataclasses
import functools
import shutil

from ...topologies import Edge, Network
from ...topologies.errors import suggestion
from ...topologies.network import impairment
from ..errors import EmulationError, InputError
from .fabric import Fabric
from .machine import netem_failure

_BURST_SECONDS = 0.015  # lets a link make up for a timer that fired late
_QUEUE_FRAMES = 10_000  # above any window, so that a shaped link delays and never drops


def find_edge(network: Network, topology: Network, edge_id: str) -> Edge:
    if edge_id in network.edge_index:
        return network.edges[network.edge_index[edge_id]]
    if edge_id in topology.edge_index:
        raise InputError(f'the code does not use edge "{edge_id}"; `slnc status` and `slnc draw` show those in use')
    raise InputError(f'edge "{edge_id}" does not exist; {suggestion(edge_id, network.edge_index)}')


@functools.cache
def _has_netem() -> bool:
    return netem_failure() is None


def check_possible(edge: Edge, way_round: str = "leave the delay out") -> None:
    if edge.delay and not _has_netem():
        raise EmulationError(
            f'this kernel has no netem, so it cannot add delay to edge "{edge.id}"; '
            f"load it with `sudo modprobe sch_netem`, or {way_round}"
        )


class Links:
    """The state of each edge in use. A change that fails leaves the edge as it was."""

    def __init__(self, fabric: Fabric, network: Network, frame_bytes: int) -> None:
        self._fabric, self._network, self._frame_bytes = fabric, network, frame_bytes
        self.edges = {edge.id: Edge(edge.id, edge.tail, edge.head) for edge in network.edges}
        self.down: set[str] = set()

    def change(self, edge_id: str, up: bool | None = None, **settings: float | None) -> None:
        old = self.edges[edge_id]
        checked = {key: impairment(key, value) for key, value in settings.items() if value is not None}
        new = dataclasses.replace(old, **checked)  # type: ignore[arg-type]
        check_possible(new)
        if new != old:
            try:
                self._apply(old, new)
            except EmulationError:
                self._apply(new, old)
                raise
            self.edges[edge_id] = new
        if up is not None:
            interface = self._fabric.interfaces[edge_id][0]
            self._fabric.run(old.tail, ["ip", "link", "set", "dev", interface, "up" if up else "down"])
            self.down = self.down - {edge_id} if up else self.down | {edge_id}

    def restore(self) -> None:
        for edge_id in self.edges:
            self.change(edge_id, up=True if edge_id in self.down else None, bw=0, loss=0, delay=0)

    def describe(self, edge_id: str) -> dict[str, object]:
        interfaces = self._fabric.interfaces[edge_id]
        return {**vars(self.edges[edge_id]), "up": edge_id not in self.down, "interfaces": interfaces}

    def _apply(self, old: Edge, new: Edge) -> None:
        if self._discipline(old) != self._discipline(new):
            self._shape(new)
        if old.loss != new.loss and not _has_netem():
            self._lose_at_ingress(new)

    def _discipline(self, edge: Edge) -> str | None:
        rate = f"rate {round(edge.bw * 1e6)}bit"
        if (edge.loss or edge.delay) and _has_netem():
            return f"netem limit {_QUEUE_FRAMES} delay {edge.delay:f}ms loss {edge.loss:f}% {rate}"
        if edge.bw:
            burst = max(2 * self._frame_bytes, round(edge.bw * 1e6 / 8 * _BURST_SECONDS))
            return f"tbf {rate} burst {burst} limit {_QUEUE_FRAMES * self._frame_bytes}"
        return None

    def _shape(self, edge: Edge) -> None:
        place = ["dev", self._fabric.interfaces[edge.id][0], "root"]
        if discipline := self._discipline(edge):
            self._fabric.run(edge.tail, ["tc", "qdisc", "replace", *place, *discipline.split()])
        else:
            self._fabric.run(edge.tail, ["tc", "qdisc", "delete", *place], check=False)

    def _lose_at_ingress(self, edge: Edge) -> None:
        if not shutil.which("nft"):
            if edge.loss:
                raise EmulationError("without netem, loss needs nft; install it with `sudo apt-get install nftables`")
            return
        table = f"table netdev slnc{self._network.edge_index[edge.id]}"
        rules = [f"add {table}", f"delete {table}"]
        if edge.loss:
            hook = f'type filter hook ingress device "{self._fabric.interfaces[edge.id][1]}" priority 0'
            chance = "" if edge.loss == 100 else f"numgen random mod 1000000 < {int(edge.loss * 10_000)}"
            rules.append(f"{table} {{ chain loss {{ {hook}; {chance} drop; }}; }}")
        self._fabric.run(edge.head, ["nft", "-f", "-"], "\n".join(rules) + "\n")
