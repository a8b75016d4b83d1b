"""Whether the processor, and not the network, set a run's pace. Such a run says nothing about the network."""

from slnc.controller.experiments.logs import Logs
from slnc.controller.experiments.stretches import Stretch, stretches
from slnc.controller.experiments.survival import outage_share
from slnc.controller.experiments.theory import may_overflow, sending_mbit
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.wire import HEADER_BYTES

_KEPT_UP = 0.8  # of what the links allow
_BUSY_CORES = 0.8
_ETHERNET_BYTES = 14


def shortfall(logs: Logs) -> float | None:
    """The share that the source accepted of what was offered and the links had room for, if the processor held it back.

    That takes both signs: the source fell clearly short, and the agents were running or waiting for a core.
    """
    closing, spans = logs.of("down"), list(stretches(logs))
    if not closing or any(span.offered is None for span in spans):
        return None
    if any(may_overflow(link) for span in spans for link in span.links.values()):
        return None  # what the links had room for is not known
    first, last = logs.events[0]["status"], closing[0]["status"]
    possible_bytes = sum(_possible_mbit(span, first["mtu"]) * span.seconds for span in spans) * 1e6 / 8
    possible_bytes *= 1 - min(outage_share(logs, sink) for sink in logs.sinks)  # with no sink left, the source waits
    accepted_bytes = last["nodes"][logs.plan.code.network.source].get("bytes", 0)
    busy_ms = sum(
        node.get("busy_ms", 0) - first["nodes"][name].get("busy_ms", 0) for name, node in last["nodes"].items()
    )
    seconds_of_traffic = sum(span.seconds for span in spans if span.offered)
    if accepted_bytes >= _KEPT_UP * possible_bytes or busy_ms / 1000 < _BUSY_CORES * seconds_of_traffic:
        return None
    return accepted_bytes / possible_bytes


def _possible_mbit(stretch: Stretch, mtu: int) -> float:
    """Headers take their part of a link's bandwidth, which matters with small frames."""
    payload_share = (mtu - HEADER_BYTES - blocks.HEADER_BYTES) / (mtu + _ETHERNET_BYTES)
    without_headers = {edge: link | {"bw": link["bw"] * payload_share} for edge, link in stretch.links.items()}
    return sending_mbit(stretch._replace(links=without_headers)) or 0
