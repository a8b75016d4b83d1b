"""What the links' settings mean for the window of the source, and for everybody's patience."""

import math
from collections.abc import Collection, Iterable

from ....algebra.erasure import GROUP
from ....node_agent.protocol.links import Conditions
from ....topologies import Network
from ..control.link_settings import Link

_MOST_FRAMES_A_SECOND = 60_000  # about what the agents manage on one edge


def conditions(network: Network, links: Collection[Link], frame_bytes: int) -> Conditions:
    lag = network.longest_delay(links)
    narrowest = narrowest_link(links, frame_bytes)
    frames_a_second = min(narrowest or math.inf, _MOST_FRAMES_A_SECOND)
    in_the_air = math.ceil(lag * frames_a_second)
    if repair := max(link.repair for link in links):  # a frame behind a gap waits for the rest of its group
        in_the_air += GROUP
        lag += (GROUP + repair) / frames_a_second
    lossy = any(link.gemodel or 0 < link.loss < 100 for link in links if not link.repair)
    return Conditions(lag, in_the_air, lossy, narrowest)


def narrowest_link(links: Iterable[Link], frame_bytes: int) -> float:
    """The generations a second that it carries beside its repair frames, or 0 if no link has a limit."""
    return min((link.frames_a_second(frame_bytes) / (1 + link.repair / 100) for link in links if link.bw), default=0)
