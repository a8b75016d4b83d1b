"""A sink on a host: decodes, delivers, logs, and tells the source how far it has come.

`SinkNode` decides when to do each. `PacketOutput` takes the decoded data to pcap files, to received files and to
the TUN interface.
"""

import itertools
import math
import operator
from pathlib import Path
from typing import ClassVar

import numpy as np
from msgspec.structs import replace

from slnc.algebra.field import Array
from slnc.node_agent.nodes.host import Host, Tun, soonest
from slnc.node_agent.nodes.relay import RelayNode
from slnc.node_agent.nodes.reverse_path import ReverseSender
from slnc.node_agent.nodes.stats import Stats
from slnc.node_agent.protocol.blocks import FROM_TUN, GENERATED, SNAPPED, unsnapped
from slnc.node_agent.protocol.ledger import SinkLedger
from slnc.node_agent.protocol.messages import (
    NOISE_NOTICE_SECONDS,
    CloseFile,
    Configure,
    FileReceived,
    GetExtents,
    NodeStats,
    NoiseSeen,
    Paths,
    PathsChanged,
    ReceiveFile,
    SinkRequest,
    SinkRole,
)
from slnc.node_agent.protocol.wire import FrameBatch
from slnc.node_agent.roles.decoding import Decoders, Delivery
from slnc.node_agent.roles.recoding import RecodedSink
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.storage.file_transfer import MAX_GAPS, IncomingFile
from slnc.node_agent.storage.pcap import PCAP_RECORD, RAW_IP, Batches, PacketFiles
from slnc.node_agent.storage.sink_log import SinkLog

_ACKNOWLEDGE_SECONDS = 0.004
_ANSWER_SECONDS = 0.002
_ACKNOWLEDGEMENTS_PER_WINDOW = 4
_RETRY_SECONDS = 0.05


class SinkNode(RelayNode):
    """A relay that also decodes."""

    requests: ClassVar[object] = SinkRequest

    def __init__(self, config: Configure, role: SinkRole, host: Host) -> None:
        super().__init__(config, role, host)
        self._stats.counters.update(generations=0, corrected=0, packets=0, bytes=0)

        decoders = Decoders(self.code, np.array(role.generator, np.int32), dict(role.rows))
        times_x = None if role.times_x is None else np.array(role.times_x, np.int32)
        if config.recoding and times_x is not None:
            depth, universal = config.recoding.depth, decoders.universal(times_x)
            self.sink: Sink = RecodedSink(self.code, role.number, universal, self.inbox, config.life > 0, depth)
        else:
            self.sink = Sink(self.code, role.number, decoders, self.inbox, config.life > 0, times_x)
        self.sink.expect(role.first_mode)
        self._due: float | None = 0.0
        self._told_of_noise_at = -math.inf
        self._acknowledged, self._acknowledge_from = self.sink.acknowledgement, 0.0

        self._log = SinkLog(Path(role.folder) / "log.jsonl")
        self._tun = tun = host.open_tun(self._stats.dropped)
        self._output = PacketOutput(role, tun, host, self._stats)
        self._reverse_sender = ReverseSender(tun, self._reverse_path, config, host, self._stats) if tun else None
        self._set_paths(role.paths)

    def step(self, now: float) -> float | None:
        is_due = self._due is not None and now >= self._due
        if self._take_and_forward(now) or is_due:
            self._decode(now)
        return soonest(self._step_ports(now), None if self._due is None else self._due - now)

    def handle(self, request: SinkRequest, attachment: bytes) -> object:
        match request:
            case PathsChanged():
                self._set_paths(request.paths)
                return None
            case GetExtents():
                return self._output.packet_files.extents()
            case ReceiveFile():
                return self._describe_file(request)
            case CloseFile():
                return self._output.close_file(request.stream)
            case _:
                return super().handle(request, attachment)

    def finish(self) -> None:
        self._stats.store(self._log.flush)
        self._output.discard_files()
        super().finish()

    def close(self) -> None:
        self._log.close()
        self._output.discard_files()
        self._output.packet_files.close()
        super().close()

    def _set_paths(self, paths: Paths) -> None:
        self.sink.paths = paths
        self._due = 0.0
        if self._reverse_sender:
            self._reverse_sender.set_paths(paths)

    def _forward(self, port: int, batch: FrameBatch) -> None:
        super()._forward(port, batch)
        if self._reverse_sender:
            self._reverse_sender.level.note(batch, self._host.now())

    def _report(self) -> NodeStats:
        if self._tun:
            self._stats.dropped["tun_full"] += self._tun.overflows()
        return replace(super()._report(), noise=self.sink.noise())

    def _decode(self, now: float) -> None:
        for delivery in self.sink.poll(now):
            self._deliver(delivery)
        self._release(self.sink.oldest_needed)
        if self._log.due is not None and now >= self._log.due:
            self._stats.store(self._log.flush)
        log_wait = None if self._log.due is None else self._log.due - now
        wait = soonest(self._acknowledge(now), self.sink.wait(), log_wait)
        self._due = None if wait is None else now + wait

    def _deliver(self, delivery: Delivery) -> None:
        new_bytes = self._output.take(delivery)
        counters = self._stats.counters
        counters["generations"] += delivery.decoded
        counters["corrected"] += delivery.corrected
        counters["packets"] += delivery.packet_count
        counters["bytes"] += new_bytes
        host = self._host
        now = host.now()
        self._log.add(delivery, self.sink.run, new_bytes, now, host.date(), host.clocks)
        if delivery.packets and delivery.packets[0].kind == FROM_TUN and self.sink.run == self._acknowledged.run:
            self._let_an_answer_go_first(delivery, now)
        if (delivery.corrected or delivery.corrupt) and now - self._told_of_noise_at >= NOISE_NOTICE_SECONDS:
            self._told_of_noise_at = now
            host.notify(NoiseSeen())

    def _let_an_answer_go_first(self, delivery: Delivery, now: float) -> None:
        """A program may answer a lone packet, and the source should not be busy with its acknowledgement then."""
        if delivery.generation == self._acknowledged.generation:
            self._acknowledge_from = max(self._acknowledge_from, now + _ANSWER_SECONDS)

    def _describe_file(self, request: ReceiveFile) -> FileReceived:
        file = self._output.expect_file(request.stream, request.into)
        return FileReceived(
            size=file.coverage.size,
            path=None if file.path is None else str(file.path),
            error=file.error,
            dealt_with=(self.sink.run, self.sink.next_generation),
            gaps=file.coverage.gaps(request.gaps_below)[:MAX_GAPS] if request.gaps_below else [],
        )

    def _acknowledge(self, now: float) -> float | None:
        """Report progress a few times a window, and soon after the last of it. Returns when to look again."""
        current = self.sink.acknowledgement
        if current == self._acknowledged:
            return None
        wait = self._acknowledge_from - now
        progress = current.generation - self._acknowledged.generation
        if wait > 0 and progress < self.code.window // _ACKNOWLEDGEMENTS_PER_WINDOW:
            return wait
        if not self._host.send_acknowledgement(current):  # the source is stopped, or restarting
            return _RETRY_SECONDS
        self._acknowledged, self._acknowledge_from = current, now + _ACKNOWLEDGE_SECONDS
        return None


class PacketOutput:
    """Programs' packets are logged until they take the role's `log_limit_bytes`; 0 is no limit."""

    def __init__(self, role: SinkRole, tun: Tun | None, host: Host, stats: Stats) -> None:
        self._log_limit_bytes = role.log_limit_bytes or math.inf
        self._folder = folder = Path(role.folder)
        self._tun, self._stats = tun, stats
        self._ledger = host.ledger(SinkLedger)
        for leftover in folder.glob(".partial-*"):
            leftover.unlink()
        self._files: dict[int, IncomingFile] = {}
        self.packet_files = PacketFiles(folder, self._ledger, host.date)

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

    def discard_files(self) -> None:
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
        if not self._stats.store(self.packet_files.write, link_type, batches, size, on_the_wire):
            self._ledger.passed_bytes += passed
            self._ledger.unwritten_bytes += size - passed

    def _write_to_tun(self, batches: list[Array]) -> int:
        """Returns the bytes that programs can have."""
        if self._tun is None:
            return 0
        return sum(len(packet) for packet in itertools.chain(*batches) if self._tun.offer(packet.data))
