"""What `link` can change: a topology's impairments, and two settings that only a running emulation has.

What the links' settings mean for the window of the source, and for everybody's timeout.
"""

import itertools
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from slnc.algebra.erasure import GROUP
from slnc.controller.errors import InputError
from slnc.node_agent.protocol.messages import NetworkParameters
from slnc.topologies import Edge, Network, TopologyError
from slnc.topologies.errors import refuse_unknown_keys
from slnc.topologies.impairments import IMPAIRMENTS, impairment, mean_loss

SETTINGS = (*IMPAIRMENTS, "corrupt", "repair")

_MOST_FRAMES_A_SECOND = 60_000  # about what the agents manage on one edge


@dataclass(frozen=True)
class Link(Edge):
    """Both are in percent."""

    corrupt: float = 0
    repair: int = 0

    def frames_a_second(self, frame_bytes: int) -> float:
        """0 if it has no limit."""
        return self.bw * 1e6 / 8 / frame_bytes

    @property
    def loses_all(self) -> bool:
        return self.loss == 100 or bool(self.gemodel and math.isclose(mean_loss(self.gemodel), 100))


def repair_percent(value: object) -> int:
    try:
        return math.ceil(impairment("repair", value))
    except TopologyError as error:
        raise InputError(str(error)) from None


def checked_settings(given: Mapping[str, object], most_repair: int) -> dict[str, Any]:
    """As plain numbers. `most_repair` is what the emulation was started with, and has room for."""
    refuse_unknown_keys(given, SETTINGS, "a link's settings")
    checked = {key: impairment(key, value) for key, value in given.items()}
    if "repair" in given:
        checked["repair"] = repair_percent(given["repair"])
    if checked.get("repair", 0) > most_repair:
        raise InputError(
            f"the rings have room for {most_repair}% of repair frames; start with --repair {checked['repair']} for more"
        )
    return checked


def check_emulable(network: Network) -> None:
    for edge, key in itertools.product(network.edges, IMPAIRMENTS):
        try:
            if value := getattr(edge, key):
                impairment(key, value)
        except TopologyError as error:
            raise InputError(f'edge "{edge.id}" cannot be emulated: {error}; change it, or use --ideal-links') from None


def conditions(network: Network, links: Collection[Link], frame_bytes: int) -> NetworkParameters:
    lag = network.longest_delay(links)
    narrowest = narrowest_link(links, frame_bytes)
    frames_a_second = min(narrowest or math.inf, _MOST_FRAMES_A_SECOND)
    in_transit = math.ceil(lag * frames_a_second)
    if repair := max(link.repair for link in links):  # a frame behind a gap waits for the rest of its group
        in_transit += GROUP
        lag += (GROUP + repair) / frames_a_second
    lossy = any(link.gemodel or 0 < link.loss < 100 for link in links if not link.repair)
    return NetworkParameters(lag, in_transit, lossy, narrowest)


def narrowest_link(links: Iterable[Link], frame_bytes: int) -> float:
    """The generations a second that it carries beside its repair frames, or 0 if no link has a limit."""
    return min((link.frames_a_second(frame_bytes) / (1 + link.repair / 100) for link in links if link.bw), default=0)
