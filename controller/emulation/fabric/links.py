"""Impairments that really take effect: by netem where the kernel has it, else by tbf and nftables."""

import dataclasses
import json
import shutil
import time

from ....topologies import Edge, Network
from ....topologies.errors import refuse_unknown_keys
from ....topologies.network import IMPAIRMENTS, impairment
from ...errors import EmulationError
from ..control.reports import EdgeReport
from .hosts import Fabric
from .machine import netem_failure

_BURST_SECONDS = 0.015  # lets a link make up for a timer that fired late
_QUEUE_FRAMES = 10_000  # above any window, so that a shaped link delays and never drops
_UNLIMITED_MBIT = 100_000
_DRAIN_SECONDS = 1.0


def _has_netem() -> bool:
    return netem_failure() is None


def check_possible(edge: Edge, way_round: str = "leave the delay out") -> None:
    if edge.delay and not _has_netem():
        raise EmulationError(
            f'this kernel has no netem, so it cannot add delay to edge "{edge.id}"; '
            f"load it with `sudo modprobe sch_netem`, or {way_round}"
        )


class Links:
    """The state of each edge in use. A change that fails leaves the edge as it was.

    The kernel throws a queue away with its discipline, and drops what is sent while it swaps the two. So a
    discipline goes only when it is empty, and the caller holds the tail's output back during a change.
    """

    def __init__(self, fabric: Fabric, network: Network, frame_bytes: int) -> None:
        self._fabric, self._network, self._frame_bytes = fabric, network, frame_bytes
        self.edges = {edge.id: Edge(edge.id, edge.tail, edge.head) for edge in network.edges}
        self.down: set[str] = set()
        self._disciplines: dict[str, str | None] = dict.fromkeys(self.edges)

    def change(self, edge_id: str, up: bool | None = None, **settings: float | str) -> None:
        refuse_unknown_keys(settings, IMPAIRMENTS, "a link's settings")
        old = self.edges[edge_id]
        checked = {key: impairment(key, value) for key, value in settings.items()}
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
            interface = self._fabric.interfaces[edge_id].tail
            self._fabric.run(old.tail, ["ip", "link", "set", "dev", interface, "up" if up else "down"])
            self.down = self.down - {edge_id} if up else self.down | {edge_id}

    def restore(self) -> None:
        for edge_id in self.edges:
            self.change(edge_id, up=True if edge_id in self.down else None, bw=0, loss=0, delay=0)

    def describe(self, edge_id: str) -> EdgeReport:
        edge = self.edges[edge_id]
        return EdgeReport(
            id=edge.id,
            tail=edge.tail,
            head=edge.head,
            bw=edge.bw,
            loss=edge.loss,
            delay=edge.delay,
            up=edge_id not in self.down,
            interfaces=list(self._fabric.interfaces[edge_id]),
        )

    def _apply(self, old: Edge, new: Edge) -> None:
        if old.bw != new.bw or _has_netem():
            self._shape(new)
        if old.loss != new.loss and not _has_netem():
            self._lose_at_ingress(new)

    def _shape(self, edge: Edge) -> None:
        present = self._disciplines[edge.id]
        needs_netem = (edge.loss or edge.delay) and _has_netem()
        wanted = "netem" if needs_netem else "tbf" if edge.bw else None
        if present == "tbf" and wanted != present:
            self._set_discipline(dataclasses.replace(edge, bw=_UNLIMITED_MBIT), present)  # so that it drains at once
        if present and wanted != present and not self._drains(edge) and present == "netem":
            wanted = present  # netem can do all that the others can
        self._set_discipline(edge, wanted)

    def _set_discipline(self, edge: Edge, discipline: str | None) -> None:
        place = f"dev {self._fabric.interfaces[edge.id].tail} root"
        rate = f"rate {round(edge.bw * 1e6)}bit"
        if discipline == "netem":
            command = f"replace {place} netem limit {_QUEUE_FRAMES} delay {edge.delay:f}ms loss {edge.loss:f}% {rate}"
        elif discipline == "tbf":
            burst = max(2 * self._frame_bytes, round(edge.bw * 1e6 / 8 * _BURST_SECONDS))
            command = f"replace {place} tbf {rate} burst {burst} limit {_QUEUE_FRAMES * self._frame_bytes}"
        else:
            command = f"delete {place}"
        self._fabric.run(edge.tail, ["tc", "qdisc", *command.split()], check=discipline is not None)
        self._disciplines[edge.id] = discipline

    def _drains(self, edge: Edge) -> bool:
        """Whether the edge's queue becomes empty soon."""
        command = ["tc", "-json", "-statistics", "qdisc", "show", "dev", self._fabric.interfaces[edge.id].tail]
        deadline = time.monotonic() + _DRAIN_SECONDS
        while any(discipline["qlen"] for discipline in json.loads(self._fabric.run(edge.tail, command))):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def _lose_at_ingress(self, edge: Edge) -> None:
        if not shutil.which("nft"):
            if edge.loss:
                raise EmulationError("without netem, loss needs nft; install it with `sudo apt-get install nftables`")
            return
        table = f"table netdev slnc{self._network.edge_index[edge.id]}"
        rules = [f"add {table}", f"delete {table}"]
        if edge.loss:
            hook = f'type filter hook ingress device "{self._fabric.interfaces[edge.id].head}" priority 0'
            chance = "" if edge.loss == 100 else f"numgen random mod 1000000 < {int(edge.loss * 10_000)}"
            rules.append(f"{table} {{ chain loss {{ {hook}; {chance} drop; }}; }}")
        self._fabric.run(edge.head, ["nft", "-f", "-"], "\n".join(rules) + "\n")
