"""Impairments that really take effect, in both directions of an edge.

netem does bandwidth, loss, delay and jitter where the kernel has it. Elsewhere tbf and nftables do the first
two, and the agents the rest. Bursts of loss and corruption are the agents' on every kernel.
"""

import dataclasses
import json
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from ....node_agent.protocol.links import Play
from ....topologies import Network
from ...errors import EmulationError
from ..control.link_settings import Link
from ..control.reports import EdgeReport
from .hosts import Fabric

_BURST_SECONDS = 0.015  # lets a link make up for a timer that fired late
_QUEUE_FRAMES = 20_000  # above any window, so that a shaped link delays and never drops
_UNLIMITED_MBIT = 100_000
_DRAIN_SECONDS = 1.0


class _End(NamedTuple):
    node: str
    interface: str


def discipline_words(link: Link, discipline: str, frame_bytes: int) -> list[str]:
    """For `tc qdisc replace`. netem keeps jittered frames in order only when it has a rate."""
    bits_a_second = round((link.bw or _UNLIMITED_MBIT) * 1e6)
    if discipline == "netem":
        options = f"limit {_QUEUE_FRAMES} delay {link.delay:f}ms {link.jitter:f}ms loss {link.loss:f}%"
    else:
        burst = max(2 * frame_bytes, round(bits_a_second / 8 * _BURST_SECONDS))
        options = f"burst {burst} limit {_QUEUE_FRAMES * frame_bytes}"
    return [discipline, *options.split(), "rate", f"{bits_a_second}bit"]


class Links:
    """The state of each edge in use. A change that fails leaves the edge as it was.

    The kernel throws a queue away with its discipline, and drops what is sent while it swaps the two. So a
    discipline goes only when it is empty, and the caller holds both ends' frames back during a change.
    """

    def __init__(self, fabric: Fabric, network: Network, frame_bytes: int, repair: int) -> None:
        self._fabric, self._network, self._frame_bytes = fabric, network, frame_bytes
        self.edges = {edge.id: Link(edge.id, edge.tail, edge.head, repair=repair) for edge in network.edges}
        self.down: set[str] = set()
        self._disciplines: dict[_End, str | None] = {}

    def change(self, edge_id: str, up: bool | None, settings: Mapping[str, Any]) -> None:
        """The settings are checked already."""
        old = self.edges[edge_id]
        new = dataclasses.replace(old, **settings)
        try:
            self._apply(old, new)
        except EmulationError:
            self._apply(new, old)
            raise
        self.edges[edge_id] = new
        if up is not None:
            tail, _ = self._ends(new)
            self._fabric.run(tail.node, ["ip", "link", "set", "dev", tail.interface, "up" if up else "down"])
            self.down = self.down - {edge_id} if up else self.down | {edge_id}

    def restore(self) -> None:
        for edge_id in self.edges:
            lifted = dict.fromkeys(("bw", "loss", "delay", "jitter"), 0)
            self.change(edge_id, True if edge_id in self.down else None, lifted)

    def play(self, edge_id: str) -> Play:
        link = self.edges[edge_id]
        play = Play(gemodel=link.gemodel, corrupt=link.corrupt, repair=link.repair)
        if (link.delay or link.jitter) and not self._fabric.has_netem():
            return Play(link.delay / 1000, link.jitter / 1000, play.gemodel, play.corrupt, play.repair)
        return play

    def describe(self, edge_id: str) -> EdgeReport:
        link = self.edges[edge_id]
        return EdgeReport(
            id=link.id,
            tail=link.tail,
            head=link.head,
            bw=link.bw,
            loss=link.loss,
            delay=link.delay,
            jitter=link.jitter,
            gemodel=list(link.gemodel),
            corrupt=link.corrupt,
            repair=link.repair,
            up=edge_id not in self.down,
            interfaces=list(self._fabric.interfaces[edge_id]),
        )

    def _ends(self, link: Link) -> tuple[_End, _End]:
        interfaces = self._fabric.interfaces[link.id]
        return _End(link.tail, interfaces.tail), _End(link.head, interfaces.head)

    def _apply(self, old: Link, new: Link) -> None:
        is_impaired_anew = (old.loss, old.delay, old.jitter) != (new.loss, new.delay, new.jitter)
        netem_changes = is_impaired_anew and self._fabric.has_netem()
        for end in self._ends(new):
            if old.bw != new.bw or netem_changes:
                self._shape(end, new)
            if old.loss != new.loss and not self._fabric.has_netem():
                self._lose_at_ingress(end, new)

    def _shape(self, end: _End, link: Link) -> None:
        present = self._disciplines.get(end)
        needs_netem = (link.loss or link.delay or link.jitter) and self._fabric.has_netem()
        wanted = "netem" if needs_netem else "tbf" if link.bw else None
        if present == "tbf" and wanted != present:
            self._set_discipline(end, dataclasses.replace(link, bw=0), present)  # so that it drains at once
        if present and wanted != present and not self._drains(end) and present == "netem":
            wanted = present  # netem can do all that the others can
        self._set_discipline(end, link, wanted)

    def _set_discipline(self, end: _End, link: Link, discipline: str | None) -> None:
        place = ["dev", end.interface, "root"]
        if discipline:
            words = discipline_words(link, discipline, self._frame_bytes)
            self._fabric.run(end.node, ["tc", "qdisc", "replace", *place, *words])
        else:
            self._fabric.run(end.node, ["tc", "qdisc", "delete", *place], check=False)
        self._disciplines[end] = discipline

    def _drains(self, end: _End) -> bool:
        """Whether its queue becomes empty soon."""
        command = ["tc", "-json", "-statistics", "qdisc", "show", "dev", end.interface]
        deadline = time.monotonic() + _DRAIN_SECONDS
        while any(discipline["qlen"] for discipline in json.loads(self._fabric.run(end.node, command))):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True

    def _lose_at_ingress(self, end: _End, link: Link) -> None:
        if not self._fabric.has_nft():
            if link.loss:
                raise EmulationError("without netem, loss needs nft; install it with `sudo apt-get install nftables`")
            return
        table = f"table netdev slnc{self._network.edge_index[link.id]}"
        rules = [f"add {table}", f"delete {table}"]
        if link.loss:
            hook = f'type filter hook ingress device "{end.interface}" priority 0'
            chance = "" if link.loss == 100 else f"numgen random mod 1000000 < {int(link.loss * 10_000)}"
            rules.append(f"{table} {{ chain loss {{ {hook}; {chance} drop; }}; }}")
        self._fabric.run(end.node, ["nft", "-f", "-"], "\n".join(rules) + "\n")
