"""A tap on saved captures. They are read side by side, a little at a time, so their size does not matter."""

import contextlib
import dataclasses
import heapq
import itertools
import os
import statistics
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from slnc.algebra import linear
from slnc.controller.adversary.analyser import Analyser, Limits, Target
from slnc.controller.adversary.result import Attack
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.capture_files import read_capture
from slnc.controller.emulation.framing import code_format, format_of_payload
from slnc.controller.emulation.settings import capture_path, reverse_captures
from slnc.controller.errors import InputError
from slnc.controller.plans.choosing import as_plan
from slnc.controller.wording import some
from slnc.node_agent.protocol import wire
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.storage.pcap import is_unfinished
from slnc.topologies.readers import Topology

_LIMITS = Limits(waiting_bytes=2**28, recovered_bytes=2**30)
_FRAMES_A_STEP = 512
_USUAL_MTU = 1500

Timed = tuple[float, bytes]


def attack_captures(
    plan: Plan | Topology, pcap_dir: str | os.PathLike[str], edges: Sequence[str] = (), nodes: Sequence[object] = ()
) -> Attack:
    """Attack saved captures, as a live tap would have. It needs no emulation.

    Args:
        plan: the one that ran: a `Plan`, the path of a plan file, or its topology.
        pcap_dir: the folder of `<edge id>.pcap`, as `--pcap-dir` or tcpdump saved them. The captures of edges that are
            not tapped serve to check the result.
        edges: the ids of the edges to hear.
        nodes: hear also all that these hear.

    Raises:
        InputError: an edge or a node is unknown, or a capture is missing or of another plan.
    """
    plan, folder = as_plan(plan), Path(pcap_dir)
    target = Target(*plan.names.tapped(edges, nodes))
    tapped = target.edges
    witnesses = _witnesses(plan, folder, tapped)
    answers = [path for edge in tapped if (path := capture_path(reverse_captures(folder), edge)).is_file()]
    code = _format_of(plan, [*(capture_path(folder, edge) for edge in tapped), *answers])
    analyser = Analyser(plan, code, target, witnesses, _LIMITS)
    cuts: list[str] = []
    paths = [capture_path(folder, edge) for edge in (*tapped, *witnesses)]
    back_paths = [capture_path(reverse_captures(folder), edge) for edge in (*tapped, *witnesses)]
    _hear_forward(
        analyser, [_frames(path, port < len(tapped), cuts.append) for port, path in enumerate(paths)], code.wire
    )
    present = {
        port: _frames(path, port < len(tapped), cuts.append) for port, path in enumerate(back_paths) if path.is_file()
    }
    _hear_answers(analyser, present, code.wire)
    # A frame that a snap length has cut is one that the tap did not get.
    analyser.missed += analyser.ignored.pop("truncated", 0) + analyser.ignored.pop("oversized", 0)
    if unfinished := [
        str(path.relative_to(folder)) for path in [*paths[: len(tapped)], *answers] if is_unfinished(path)
    ]:
        analyser.gaps.append(f"{some(unfinished)} could not be finished, and may lack frames that leak")
    findings = analyser.finish(cut_short=bool(cuts), is_saved=True)
    if not findings.summary["frames"] and analyser.ignored["other_plan"]:
        raise InputError("the captures were made with another plan; give the plan.json from their log folder")
    return Attack(findings, bytes(analyser.recovered.records))


def _hear_forward(analyser: Analyser, captures: list[Iterator[Timed]], own: wire.Wire) -> None:
    """Always from the capture that is furthest behind, since their clocks may differ."""
    unread, stream = dict(enumerate(captures)), analyser.forward
    while unread:
        port = min(unread, key=stream.reached)
        if frames := [frame for _, frame in itertools.islice(unread[port], _FRAMES_A_STEP)]:
            _hear(analyser, port, frames, own)
        else:
            stream.end(port)
            del unread[port]
        analyser.analyse()


def _hear_answers(analyser: Analyser, captures: dict[int, Iterator[Timed]], own: wire.Wire) -> None:
    """In order of time: the agents wrote these, and each holds several sinks' generations."""
    merged = heapq.merge(*(zip(capture, itertools.repeat(port)) for port, capture in captures.items()))
    while step := list(itertools.islice(merged, _FRAMES_A_STEP)):
        for port in captures:
            _hear(analyser, port, [frame for (_, frame), heard_on in step if heard_on == port], own)
        analyser.analyse()


def _witnesses(plan: Plan, folder: Path, tapped: list[str]) -> list[str]:
    """The source's edges show all there is to see. Where their captures are missing, others fill in."""
    network = plan.code.network
    saved = [index for index, edge in enumerate(network.edges) if capture_path(folder, edge.link_id).is_file()]
    first_choice = [index for index in saved if network.edges[index].tail == network.source]
    candidates = first_choice + saved
    spanning = linear.independent_columns(plan.code.field, plan.code.global_kernels[candidates].T)
    chosen = first_choice + [candidates[column] for column in spanning]
    link_ids = dict.fromkeys(network.edges[index].link_id for index in chosen)
    return [link_id for link_id in link_ids if link_id not in tapped]


def _format_of(plan: Plan, paths: list[Path]) -> CodeFormat:
    """The frames' usual size gives the MTU."""
    sizes = [len(frame) for path in paths for _, frame in itertools.islice(_frames(path), _FRAMES_A_STEP)]
    try:
        return format_of_payload(plan, statistics.mode(sizes) - wire.PAYLOAD_START - plan.coefficient_bytes)
    except (statistics.StatisticsError, InputError):  # there are no frames, or no whole ones
        return code_format(plan, _USUAL_MTU)


def _frames(path: Path, is_tapped: bool = True, on_cut: Callable[[str], object] = str) -> Iterator[Timed]:
    """A damaged witness only leaves keys unseen, and the verdict says that."""
    if path.is_file() and not path.stat().st_size:  # the disk was full before its header
        return
    with contextlib.nullcontext() if is_tapped else contextlib.suppress(InputError):
        packets = read_capture(path, on_cut if is_tapped else str)
        yield from ((packet.seconds, packet.data) for packet in packets if wire.is_slnc(packet.data))


def _hear(analyser: Analyser, port: int, frames: list[bytes], own: wire.Wire) -> None:
    """One capture may span several emulations."""
    for emulation, group in itertools.groupby(frames, key=_emulation):
        alike = list(group)
        received = MemoryRing(own.frame_bytes, len(alike)).put(alike)
        analyser.hear(port, received, dataclasses.replace(own, emulation=emulation))


def _emulation(frame: bytes) -> int:
    return wire.Header.of_any(frame).emulation
