"""A sink on a host: decodes, hands the data over, logs it, and tells the source how far it has come.

Where a sink's decoded data goes: pcap files, received files and the TUN interface.
"""

import itertools
import math
import operator
import os
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from slnc.algebra.field import Array
from slnc.node_agent.linux.poller import Poller, soonest
from slnc.node_agent.linux.tun import Tun
from slnc.node_agent.nodes.loop import Stats
from slnc.node_agent.nodes.relay import Forwarder
from slnc.node_agent.nodes.reverse_path import ReverseSender
from slnc.node_agent.protocol.blocks import FROM_TUN, GENERATED, SNAPPED, unsnapped
from slnc.node_agent.protocol.ledger import SinkLedger
from slnc.node_agent.protocol.messages import (
    CloseFile,
    Configure,
    FileReceived,
    GetExtents,
    GetStats,
    NodeStats,
    Paths,
    PathsChanged,
    ReceiveFile,
    SinkRequest,
    SinkRole,
)
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.decoding import Decoders, Delivery
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.storage.file_transfer import MAX_GAPS, IncomingFile
from slnc.node_agent.storage.pcap import PCAP_RECORD, RAW_IP, Batches, PacketFiles
from slnc.node_agent.storage.sink_log import SinkLog

_ACKNOWLEDGE_SECONDS = 0.004
_ACKNOWLEDGEMENTS_PER_WINDOW = 4
_FULL_PIPE_SECONDS = 0.05


class SinkNode:
    orders = SinkRequest

    def __init__(
        self, config: Configure, role: SinkRole, waiter: Poller, ledger: SinkLedger, acknowledgements_fd: int
    ) -> None:
        self._code = code = CodeFormat.of(config.format)
        self._forwarder = Forwarder(code, config, role.kernel, waiter)
        self._tally = self._forwarder.tally
        self._tally.counters.update(generations=0, corrected=0, packets=0, bytes=0)

        decoders = Decoders(code, np.array(role.generator, np.int32), dict(role.rows))
        times_x = None if role.times_x is None else np.array(role.times_x, np.int32)
        self._sink = Sink(code, role.number, decoders, self._forwarder.inputs.inbox, config.life > 0, times_x)
        self._due: float | None = 0.0

        folder = Path(role.folder)
        self._log = SinkLog(folder / "log.jsonl")
        self._tun = tun = Tun(role.tun, multicasts=False, dropped=self._tally.dropped) if role.tun else None
        self._handover = PacketOutput(folder, role.log_limit_bytes, tun, ledger, self._tally)
        way_back, hops = self._forwarder.way_back, config.ports.reverse_hops
        self._answers = ReverseSender(tun, way_back, hops, config.life, waiter, self._tally) if tun else None
        self._set_paths(role.paths)
        self._acknowledgements_fd = acknowledgements_fd
        self._told, self._told_at = self._sink.acknowledgement, 0.0

    def step(self, now: float) -> float | None:
        is_due = self._due is not None and now >= self._due
        if self._forwarder.forward_a_batch(now) or is_due:
            self._decode(now)
        return soonest(self._forwarder.tend(now), None if self._due is None else self._due - now)

    def obey(self, order: SinkRequest, attachment: bytes) -> object:
        match order:
            case PathsChanged():
                self._set_paths(order.paths)
                return None
            case GetExtents():
                return self._handover.packet_files.extents()
            case ReceiveFile():
                return self._describe_file(order)
            case CloseFile():
                return self._handover.close_file(order.stream)
            case GetStats():
                return self._figures()
            case _:
                return self._forwarder.obey(order)

    def finish(self) -> None:
        self._tally.store(self._log.flush)
        self._handover.close()
        self._forwarder.finish()

    def _set_paths(self, paths: Paths) -> None:
        self._sink.paths = paths
        self._due = 0.0
        if self._answers:
            self._answers.set_speed(paths.reverse_frames_a_second)

    def _figures(self) -> NodeStats:
        if self._tun:
            self._tally.dropped["tun_full"] += self._tun.overflows()
        return replace(self._forwarder.figures(), noise=self._sink.noise())

    def _decode(self, now: float) -> None:
        for delivery in self._sink.poll(now):
            self._hand_over(delivery)
        self._forwarder.release(self._sink.oldest_needed)
        if self._log.due is not None and now >= self._log.due:
            self._tally.store(self._log.flush)
        log_wait = None if self._log.due is None else self._log.due - now
        wait = soonest(self._acknowledge(now), self._sink.wait(), log_wait)
        self._due = None if wait is None else now + wait

    def _hand_over(self, delivery: Delivery) -> None:
        new_bytes = self._handover.take(delivery)
        counters = self._tally.counters
        counters["generations"] += delivery.decoded
        counters["corrected"] += delivery.corrected
        counters["packets"] += delivery.packet_count
        counters["bytes"] += new_bytes
        self._log.add(delivery, self._sink.run, new_bytes, time.monotonic())

    def _describe_file(self, order: ReceiveFile) -> FileReceived:
        file = self._handover.expect_file(order.stream, order.into)
        return FileReceived(
            size=file.coverage.size,
            path=None if file.path is None else str(file.path),
            error=file.error,
            dealt_with=(self._sink.run, self._sink.next_generation),
            gaps=file.coverage.gaps(order.gaps_below)[:MAX_GAPS] if order.gaps_below else [],
        )

    def _acknowledge(self, now: float) -> float | None:
        """Report progress a few times a window, and soon after the last of it. Returns when to look again."""
        current = self._sink.acknowledgement
        if current == self._told:
            return None
        wait = self._told_at + _ACKNOWLEDGE_SECONDS - now
        progress = current.generation - self._told.generation
        if wait > 0 and progress < self._code.window // _ACKNOWLEDGEMENTS_PER_WINDOW:
            return wait
        try:
            os.write(self._acknowledgements_fd, current.pack())
        except BlockingIOError:  # the source is stopped, or restarting
            return _FULL_PIPE_SECONDS
        self._told, self._told_at = current, now
        return None


class PacketOutput:
    """Programs' packets are logged until they take `log_limit_bytes`; 0 is no limit."""

    def __init__(self, folder: Path, log_limit_bytes: int, tun: Tun | None, ledger: SinkLedger, tally: Stats) -> None:
        self._log_limit_bytes = log_limit_bytes or math.inf
        self._folder, self._tun, self._ledger, self._tally = folder, tun, ledger, tally
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()
        self._files: dict[int, IncomingFile] = {}
        self.packet_files = PacketFiles(folder, ledger)

    def take(self, delivery: Delivery) -> int:
        """Returns how many of its bytes were new."""
        new_bytes = 0
        for kind, alike in itertools.groupby(delivery.packets, key=operator.attrgetter("kind")):
            new_bytes += self._take_packets(kind, [packets.rows for packets in alike])
        for stream, position, data in delivery.pieces:
            if stream in self._files:
                new_bytes += self._files[stream].add(position, data)
        return new_bytes

    def expect_file(self, stream: int, into: str) -> IncomingFile:
        if stream not in self._files:
            self._files[stream] = IncomingFile(self._folder, stream, into)
        return self._files[stream]

    def close_file(self, stream: int) -> bool:
        """Returns whether it is whole."""
        file = self._files.pop(stream, None)
        if file:
            file.discard()
        return bool(file and file.path)

    def close(self) -> None:
        for stream in list(self._files):
            self.close_file(stream)

    def _take_packets(self, kind: int, batches: list[Array]) -> int:
        size = sum(rows.size for rows in batches)
        if kind == GENERATED:
            self._ledger.passed_bytes += size
            return size
        if kind == SNAPPED:
            for row in itertools.chain(*batches):
                link_type, data, length = unsnapped(kind, row.tobytes())
                self._store(link_type, [[data]], len(row), on_the_wire=length)
        elif kind == FROM_TUN:
            self._take_from_programs(batches, size)
        else:
            self._store(kind, batches, size)
        return size

    def _take_from_programs(self, batches: list[Array], size: int) -> None:
        ledger, passed = self._ledger, self._write_to_tun(batches)
        count = sum(map(len, batches))
        logged_bytes = ledger.logged_bytes + size + count * PCAP_RECORD.size
        if ledger.unlogged_packets or logged_bytes > self._log_limit_bytes:
            ledger.unlogged_packets += count
            ledger.passed_bytes += size
        else:
            ledger.logged_bytes = logged_bytes
            self._store(RAW_IP, batches, size, passed)

    def _store(
        self, link_type: int, batches: Batches, size: int, passed: int = 0, on_the_wire: int | None = None
    ) -> None:
        if not self._tally.store(self.packet_files.write, link_type, batches, size, on_the_wire):
            self._ledger.passed_bytes += passed
            self._ledger.unwritten_bytes += size - passed

    def _write_to_tun(self, batches: list[Array]) -> int:
        """Returns the bytes that programs can have."""
        if self._tun is None:
            return 0
        return sum(len(packet) for packet in itertools.chain(*batches) if self._tun.offer(packet.data))
