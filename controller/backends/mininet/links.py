"""The settings of each edge in use, and which of them the kernel and the agents have to apply."""

import dataclasses
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from xxhash import xxh3_64_intdigest

from slnc.controller.backends.mininet import traffic_control
from slnc.controller.backends.mininet.backend import Fabric
from slnc.controller.backends.mininet.traffic_control import Change
from slnc.controller.emulation.links import Link
from slnc.controller.emulation.settings import FoundInterface
from slnc.controller.emulation.status import EdgeReport
from slnc.controller.errors import InputError
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.topologies import Edge, Network

Changes = Mapping[str, Mapping[str, Any]]  # new settings, by edge


class Links:
    """An edge on the user's own link begins with that link's settings."""

    def __init__(self, fabric: Fabric, network: Network, frame_bytes: int, repair: int, seed: int) -> None:
        self._fabric, self._frame_bytes, self._seed = fabric, frame_bytes, seed
        self.edges = {edge.id: self._as_found(edge, repair) for edge in network.edges}
        self.down = {edge_id for edge_id in self.edges if not all(end.up for end in self._found(edge_id))}
        self._touched: set[str] = set()

    def needs_the_kernel(self, edge_id: str, settings: Mapping[str, Any]) -> bool:
        return bool(settings.get("bw", self.edges[edge_id].bw) != self.edges[edge_id].bw)

    def change(self, changes: Changes, up: bool | None = None) -> None:
        """All of them at once. The settings are checked already. If the kernel refuses one, none changes."""
        new = {edge_id: dataclasses.replace(self.edges[edge_id], **settings) for edge_id, settings in changes.items()}
        for link in new.values():
            self._refuse_what_the_users_link_rules_out(link)
        reshaped = [edge_id for edge_id, link in new.items() if link.bw != self.edges[edge_id].bw]
        self._touched.update(reshaped if up is None else new)
        try:
            self._shape(new[edge_id] for edge_id in reshaped)
        except BaseException:
            self._shape(self.edges[edge_id] for edge_id in reshaped)
            raise
        self.edges |= new
        if up is not None:
            self._set_up(new.values(), up)

    def restore(self) -> None:
        """Leave the user's links as they were found."""
        traffic_control.restore([end for edge_id in self._touched for _, end in self._ends(self.edges[edge_id])])

    def play(self, edge_id: str) -> LinkParameters:
        """What is left for the agents, once a netem of the user's has done its part."""
        link, (netem, _) = self.edges[edge_id], self._found(edge_id)
        return LinkParameters(
            delay=(link.delay - netem.delay) / 1000,
            jitter=(link.jitter - netem.jitter) / 1000,
            loss=100 * (link.loss - netem.loss) / (100 - netem.loss) if netem.loss else link.loss,
            gemodel=link.gemodel,
            corrupt=link.corrupt,
            repair=link.repair,
            frames_a_second=link.frames_a_second(self._frame_bytes),
            queue=link.queue,
            seed=xxh3_64_intdigest(ascii((self._seed, edge_id)).encode()),
        )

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
            queue=link.queue,
            corrupt=link.corrupt,
            repair=link.repair,
            up=edge_id not in self.down,
            interfaces=list(self._fabric.interfaces[edge_id]),
        )

    def _as_found(self, edge: Edge, repair: int) -> Link:
        borrowed = self._fabric.borrowed.get(edge.id)
        settings: Mapping[str, Any] = borrowed.settings if borrowed else {}
        return Link(edge.id, edge.tail, edge.head, repair=repair, **settings)

    def _found(self, edge_id: str) -> list[FoundInterface]:
        """At the tail, and at the head."""
        borrowed = self._fabric.borrowed.get(edge_id)
        return [end.found for end in borrowed.ends] if borrowed else [FoundInterface()] * 2

    def _ends(self, link: Link) -> list[tuple[str, Change]]:
        """The tail and the head, each with a change of nothing."""
        ends = zip((link.tail, link.head), self._fabric.interfaces[link.id], self._found(link.id), strict=True)
        return [(node, Change(self._fabric.pids[node], interface, found=found)) for node, interface, found in ends]

    def _shape(self, links: Iterable[Link]) -> None:
        self._apply((node, end._replace(mbit=link.bw)) for link in links for node, end in self._ends(link))

    def _set_up(self, links: Collection[Link], up: bool) -> None:
        """A link is cut at its tail. The user may have cut theirs at both ends."""
        ends = []
        for link in links:
            tail, head = self._ends(link)
            ends += [head, tail] if up else [tail]
        self._apply((node, end._replace(up=up)) for node, end in ends)
        edge_ids = {link.id for link in links}
        self.down = self.down - edge_ids if up else self.down | edge_ids

    def _apply(self, changes: Iterable[tuple[str, Change]]) -> None:
        by_node = defaultdict(list)
        for node, change in changes:
            by_node[node].append(change)
        if by_node:
            self._fabric.change_interfaces(by_node, self._frame_bytes)

    def _refuse_what_the_users_link_rules_out(self, link: Link) -> None:
        for found in self._found(link.id):
            if found.unknown_discipline and link.bw != self.edges[link.id].bw:
                raise InputError(
                    f'edge "{link.id}" has your own {found.unknown_discipline}, which slnc could not put back; '
                    "change its bandwidth in Mininet, or shape it with htb or tbf"
                )
            for key in ("delay", "jitter", "loss"):
                if getattr(link, key) < getattr(found, key):
                    raise InputError(
                        f'edge "{link.id}" has a {key} of {getattr(found, key):g} from your own netem, which slnc '
                        "leaves in place; ask for at least that, or lower it in Mininet"
                    )
