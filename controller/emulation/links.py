"""The state of each edge in use, and what that means for the agents at its ends and for flow control."""

import dataclasses
import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from xxhash import xxh3_64_intdigest

from slnc.algebra.erasure import GROUP
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Backend
from slnc.controller.emulation.status import EdgeReport
from slnc.controller.errors import InputError
from slnc.controller.options import LinkOptions, as_keywords, checked, declared
from slnc.node_agent.protocol.messages import LinkParameters, NetworkParameters, NodeLinks
from slnc.topologies import Edge, Network, TopologyError
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.impairments import IMPAIRMENTS, impairment, mean_loss

_MOST_FRAMES_A_SECOND = 60_000  # about what the agents manage on one edge


@dataclass(frozen=True)
class Link(Edge):
    """An edge of a running emulation. `corrupt` and `repair` are in percent. `trace` names one that drives it."""

    corrupt: float = 0
    repair: int = 0
    up: bool = True
    lanes: int = 1
    trace: str = ""

    def frames_a_second(self, frame_bytes: int) -> float:
        """0 if it has no limit."""
        return self.bw * 1e6 / 8 / frame_bytes

    @property
    def loses_all(self) -> bool:
        return not self.up or self.loss == 100 or bool(self.gemodel and math.isclose(mean_loss(self.gemodel), 100))


class Links:
    """`edges` has each one's state, by id."""

    def __init__(self, backend: Backend, plan: Plan, frame_bytes: int, repair: int, seed: int) -> None:
        self._backend, self._network, self._frame_bytes, self._seed = backend, plan.links, frame_bytes, seed
        found, lanes = map(backend.link_as_found, plan.links.edges), plan.lanes
        self.edges = {link.id: dataclasses.replace(link, repair=repair, lanes=lanes[link.id]) for link in found}

    async def change(self, changes: Mapping[str, Mapping[str, Any]]) -> None:
        """Give these edges these values of a `Link`, which are checked already. If one cannot change, none does."""
        old = [self.edges[edge_id] for edge_id in changes]
        new = [dataclasses.replace(link, **changes[link.id]) for link in old]
        await self._backend.set_links(old, new)
        self.edges |= {link.id: link for link in new}

    async def apply_the_topologys_settings(self) -> None:
        """What it leaves open stays as the edge was found."""
        await self.change(
            {
                edge.id: {key: value for key in IMPAIRMENTS if (value := getattr(edge, key))}
                for edge in self._network.edges
            }
        )

    def mark_as_down(self, edge_ids: Iterable[str]) -> None:
        """For edges that have gone by themselves."""
        self.edges |= {edge_id: dataclasses.replace(self.edges[edge_id], up=False) for edge_id in edge_ids}

    def of_node(self, node: str) -> NodeLinks:
        """As its agent is told."""
        network = self._network
        return NodeLinks(
            inputs=[self._parameters(network.edges[edge].id) for edge in network.incoming[node]],
            outputs=[self._parameters(network.edges[edge].id) for edge in network.outgoing[node]],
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
            up=link.up,
            lanes=link.lanes,
            trace=link.trace or None,
            interfaces=list(self._backend.interfaces[edge_id]),
        )

    def _parameters(self, edge_id: str) -> LinkParameters:
        link = self._backend.left_to_the_agents(self.edges[edge_id])
        return LinkParameters(
            delay=link.delay / 1000,
            jitter=link.jitter / 1000,
            loss=link.loss,
            gemodel=link.gemodel,
            corrupt=link.corrupt,
            repair=link.repair,
            frames_a_second=link.frames_a_second(self._frame_bytes),
            queue=link.queue,
            seed=xxh3_64_intdigest(ascii((self._seed, edge_id)).encode()),
        )


def network_parameters(network: Network, links: Collection[Link], frame_bytes: int) -> NetworkParameters:
    lag = network.longest_delay(links)
    narrowest = narrowest_link(links, frame_bytes)
    frames_a_second = min(narrowest or math.inf, _MOST_FRAMES_A_SECOND / max(link.lanes for link in links))
    in_transit = math.ceil(lag * frames_a_second)
    if repair := max(link.repair for link in links):  # a frame behind a gap waits for the rest of its group
        in_transit += GROUP
        lag += (GROUP + repair) / frames_a_second
    lossy = any(link.gemodel or 0 < link.loss < 100 for link in links if not link.repair)
    return NetworkParameters(lag, in_transit, lossy, narrowest)


def narrowest_link(links: Iterable[Link], frame_bytes: int) -> float:
    """The generations a second that it carries beside its repair frames, or 0 if no link has a limit."""
    paces = (link.frames_a_second(frame_bytes) / link.lanes / (1 + link.repair / 100) for link in links if link.bw)
    return min(paces, default=0)


def checked_settings(given: Mapping[str, object], most_repair: int) -> dict[str, Any]:
    """As plain numbers. `most_repair` is what the emulation was started with, and has room for."""
    refuse_unknown_keys(given, tuple(declared(LinkOptions)), "a link's settings")
    settings = checked(LinkOptions, given)
    check_repair(settings.repair or 0, most_repair)
    return as_keywords(settings)


def check_repair(wanted: int, most: int) -> None:
    if wanted > most:
        raise InputError(f"the rings have room for {most}% of repair frames; start with --repair {wanted} for more")


def check_emulable(network: Network) -> None:
    for edge, key in itertools.product(network.edges, IMPAIRMENTS):
        try:
            if value := getattr(edge, key):
                impairment(key, value)
        except TopologyError as error:
            raise InputError(f'edge "{edge.id}" cannot be emulated: {error}; change it, or use --ideal-links') from None
