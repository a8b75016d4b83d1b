"""A tap on saved captures. They are read side by side, a little at a time, so their size does not matter."""

import contextlib
import dataclasses
import itertools
import os
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from ...algebra import linear
from ...node_agent.protocol import wire
from ...node_agent.protocol.code import CodeFormat
from ...node_agent.roles.ring import MemoryRing
from ..core.plan import Plan
from ..emulation.control.framing import code_format, format_of_payload
from ..emulation.control.names import edge_in_use
from ..emulation.control.settings import capture_path
from ..emulation.user.captures import read_capture
from ..errors import InputError
from ..plans.choosing import as_plan
from .attack import Attack
from .hearing import Hearing, Limits

_LIMITS = Limits(waiting_bytes=2**28, loot_bytes=2**30)
_FRAMES_A_STEP = 512
_USUAL_MTU = 1500


def attack_captures(plan: Any, pcap_dir: str | os.PathLike[str], edges: Sequence[str]) -> Attack:
    """Attack `<pcap_dir>/<edge id>.pcap` for these edges, as `--pcap-dir` or tcpdump saved them.

    The referee takes what it needs from the other captures in the folder.
    """
    plan, folder = as_plan(plan), Path(pcap_dir)
    tapped = [edge_in_use(plan, edge).id for edge in dict.fromkeys(edges)]
    witnesses = _witnesses(plan, folder, tapped)
    code = _format_of(plan, [capture_path(folder, edge) for edge in tapped])
    hearing = Hearing(plan, code, tapped, witnesses, _LIMITS)
    unread = {port: _frames(capture_path(folder, edge)) for port, edge in enumerate(tapped)}
    unread |= {
        port: _as_far_as_it_reads(capture_path(folder, edge)) for port, edge in enumerate(witnesses, len(tapped))
    }
    while unread:
        port = min(unread, key=hearing.joiner.reached.__getitem__)
        if frames := list(itertools.islice(unread[port], _FRAMES_A_STEP)):
            _hear(hearing, port, frames, code.wire)
        else:
            hearing.joiner.end(port)
            del unread[port]
        hearing.analyse()
    # A frame that a snap length has cut is one that the tap did not get.
    hearing.missed += hearing.ignored.pop("truncated", 0) + hearing.ignored.pop("oversized", 0)
    findings = hearing.finish()
    if not findings.summary["frames"] and hearing.ignored["other_plan"]:
        raise InputError("the captures were made with another plan; give the plan.json from their log folder")
    return Attack(findings, bytes(hearing.loot.records))


def _witnesses(plan: Plan, folder: Path, tapped: list[str]) -> list[str]:
    """The source's edges show all there is to see. Where their captures are missing, others fill in."""
    network = plan.code.network
    saved = [index for index, edge in enumerate(network.edges) if capture_path(folder, edge.id).is_file()]
    first_choice = [index for index in saved if network.edges[index].tail == network.source]
    candidates = first_choice + saved
    spanning = linear.independent_columns(plan.code.field, plan.code.global_kernels[candidates].T)
    chosen = dict.fromkeys(first_choice + [candidates[column] for column in spanning])
    return [network.edges[index].id for index in chosen if network.edges[index].id not in tapped]


def _format_of(plan: Plan, paths: list[Path]) -> CodeFormat:
    """The frames' usual size gives the MTU."""
    sizes = [len(frame) for path in paths for frame in itertools.islice(_frames(path), _FRAMES_A_STEP)]
    try:
        return format_of_payload(plan, statistics.mode(sizes) - wire.PAYLOAD_START)
    except (statistics.StatisticsError, InputError):  # there are no frames, or no whole ones
        return code_format(plan, _USUAL_MTU)


def _frames(path: Path) -> Iterator[bytes]:
    return (frame for _, (_, frame) in read_capture(path) if wire.is_slnc(frame))


def _as_far_as_it_reads(path: Path) -> Iterator[bytes]:
    """A damaged witness only leaves keys unseen, and the verdict says that."""
    with contextlib.suppress(InputError):
        yield from _frames(path)


def _hear(hearing: Hearing, port: int, frames: list[bytes], own: wire.Wire) -> None:
    """One capture may span several emulations."""
    for emulation, group in itertools.groupby(frames, key=_emulation):
        alike = list(group)
        received = MemoryRing(own.frame_bytes, len(alike)).put(alike)
        hearing.hear(port, received, dataclasses.replace(own, emulation=emulation))


def _emulation(frame: bytes) -> int:
    return wire.Header.of(frame.ljust(wire.PAYLOAD_START, b"\0")).emulation
