"""What a user must know before trusting an emulation's figures, captures and logs."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from ....node_agent.devices.recording import is_unfinished
from ....node_agent.protocol.orders import Figures
from ...wording import count, some
from ..control.reports import Caveats
from ..control.settings import back_captures, capture_path
from .load import LoadMonitor
from .supervisor import Supervisor


def caveats(supervisor: Supervisor, load: LoadMonitor, figures: Mapping[str, Figures] | None = None) -> Caveats:
    """Without the agents' `figures`, they have ended, and the captures speak for themselves."""
    paths = _left_unfinished(supervisor) if figures is None else _with_gaps(supervisor, figures)
    unfinished = [str(path.relative_to(supervisor.settings.pcap_dir or "")) for path in paths]
    sinks = supervisor.network.sinks
    unlogged = {sink: packets for sink in sinks if (packets := supervisor.accounts.unlogged_packets(sink))}

    warnings = []
    if load.limited_seconds:
        warnings.append(
            f"the processor, not the links, was the limit for {load.limited_seconds:.0f} of "
            f"{load.traffic_seconds:.0f} s of traffic, so speeds and delays are this machine's; "
            "offer less, give the links a lower bw, or stop other work"
        )
    if unfinished:
        warnings.append(
            f"{count(len(unfinished), 'capture')} could not be finished ({some(unfinished)}): a disk was full, or an "
            "agent ended or fell behind; a tap on one cannot say `secure`"
        )
    if unlogged:
        warnings.append(
            f"{some(list(unlogged))} reached the log limit of {supervisor.settings.log_limit_bytes / 1e6:,g} MB: later "
            "packets of programs are delivered and counted, but not logged; --log-limit 0 lifts it"
        )
    return Caveats(
        processor_limited=bool(load.limited_seconds),
        processor_limited_seconds=round(load.limited_seconds, 1),
        unfinished_captures=unfinished,
        unlogged_packets=unlogged,
        warnings=warnings,
    )


def _left_unfinished(supervisor: Supervisor) -> Iterator[Path]:
    for path in supervisor.settings.capture_paths(supervisor.network):
        try:
            if is_unfinished(path):
                yield path
        except OSError:  # the user has moved it, or it cannot be read
            yield path


def _with_gaps(supervisor: Supervisor, figures: Mapping[str, Figures]) -> Iterator[Path]:
    """An edge's head records its frames, and its tail the answers on it."""
    network, pcap_dir = supervisor.network, supervisor.settings.pcap_dir
    if not pcap_dir:
        return
    for node, agent in supervisor.agents.items():
        paths = [capture_path(pcap_dir, network.edges[edge].id) for edge in network.incoming[node]]
        paths += [capture_path(back_captures(pcap_dir), network.edges[edge].id) for edge in network.outgoing[node]]
        files = agent.site.files
        for path in paths:
            as_written = str(files.folder(path.parent) / path.name)
            if not agent.running or as_written in figures[node].captures_with_gaps or files.is_stranded(path):
                yield path
