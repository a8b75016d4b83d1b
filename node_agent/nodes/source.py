"""The source on a host. It sends in small pieces and looks for orders between them, so a switch is quick.

Where the source's packets come from: the controller, the TUN interface, and a generator.

The files that the source has open, and the orders about them.
"""

import math
import os
import time
from collections import deque
from typing import Literal, assert_never

from slnc.node_agent.linux import clock, tun
from slnc.node_agent.linux.poller import Poller, soonest
from slnc.node_agent.linux.tun import Tun
from slnc.node_agent.nodes.loop import Stats
from slnc.node_agent.nodes.outputs import Outputs
from slnc.node_agent.nodes.reverse_path import ReversePath, ReverseReceiver
from slnc.node_agent.protocol import acknowledgements
from slnc.node_agent.protocol.blocks import GENERATED, RECORD, Records
from slnc.node_agent.protocol.ledger import SourceLedger
from slnc.node_agent.protocol.messages import (
    Accept,
    CloseFile,
    Configure,
    FileRequest,
    FileSent,
    Generate,
    GetOutstanding,
    GetStats,
    HoldFrames,
    NetworkChanged,
    NodeStats,
    OpenFile,
    Outstanding,
    Precoding,
    SendRanges,
    SetClocks,
    SetLinks,
    SourceRequest,
    SourceRole,
    Switch,
)
from slnc.node_agent.protocol.wire import CodeFormat, Outgoing
from slnc.node_agent.roles.backlog import Arrival, FileBacklog, Precoder, ProgramQueue
from slnc.node_agent.roles.source import LARGEST_BATCH, MAX_BACKLOG_BYTES, Source
from slnc.node_agent.storage.file_transfer import FileReader

_TUN_BATCH = 256
_PRECODERS_KEPT = 32

_GENERATOR_TICK, _GENERATOR_BURST_SECONDS = 0.001, 0.05
_GENERATOR_LONGEST_WAIT = 1.0


class SourceNode:
    orders = SourceRequest

    def __init__(
        self, config: Configure, role: SourceRole, waiter: Poller, ledger: SourceLedger, acknowledgements_fd: int
    ) -> None:
        self._code = code = CodeFormat.of(config.format)
        self._tally = Stats(code)
        self._outputs = Outputs(code, config.ports, waiter, self._tally)
        self._unsent: deque[Outgoing] = deque()
        self._precoders: dict[str, Precoder] = {}
        self._source = Source(code, config.run, role.sinks, self._precoder(role.precoding), role.paused)
        self._source.adapt(role.network)
        self._files = OpenFiles(code, self._source)
        self._ledger, self._sent_by_earlier_runs = ledger, ledger.sent_bytes
        self._generations_of_earlier_runs = ledger.generations

        interface = tun.Tun(role.tun, multicasts=True, dropped=self._tally.dropped) if role.tun else None
        self._answers = ReverseReceiver(code, interface, role.network, ledger, self._tally)
        self._way_back = ReversePath(code, config, waiter, self._tally, self._answers.on_shares)
        self._intake = PacketInput(self._source, interface, ledger, self._tally)
        self._intake.set_traffic(role.traffic, time.monotonic())
        if interface:
            waiter.watch(interface.fileno(), lambda: self._intake.read_tun(_TUN_BATCH, time.monotonic()))
        waiter.watch(acknowledgements_fd, lambda: self._read_acknowledgements(acknowledgements_fd))

    def step(self, now: float) -> float | None:
        generator_wait = None
        if not self._unsent:
            self._intake.admit_from_programs(now)
            generator_wait = self._intake.generate(now)
            self._queue(self._source.poll(now))
        sent = 0
        while self._unsent and sent < LARGEST_BATCH:
            batch = self._unsent.popleft()
            self._outputs.transmit(batch)
            sent += len(batch.frames)
        others_wait = soonest(self._way_back.step(now), self._answers.step(now), self._outputs.step(now))
        return 0.0 if sent else soonest(self._source.wait(now), generator_wait, others_wait)

    def obey(self, order: SourceRequest, attachment: bytes) -> object:
        match order:
            case Switch():
                return self._switch(order)
            case Accept():
                return self._accept(order, attachment)
            case GetStats():
                return self._figures()
            case GetOutstanding():
                source = self._source
                return Outstanding((source.run, source.generation), self._unsent_bytes, source.in_flight, source.behind)
            case Generate():
                self._intake.set_traffic(order, time.monotonic())
            case NetworkChanged():
                self._source.adapt(order.network)
                self._answers.network = order.network
            case HoldFrames():
                self._outputs.hold(order.outputs)
            case SetLinks():
                self._outputs.play(order.links)
                self._way_back.play(order.links)
            case SetClocks():
                clock.adopt(order.clocks)
            case _:
                return self._files.obey(order, attachment)
        return None

    def finish(self) -> None:
        self._way_back.finish()

    @property
    def _unsent_bytes(self) -> int:
        return self._source.backlog_bytes + self._intake.from_programs.size

    def _switch(self, order: Switch) -> bool:
        """An order that waited past its deadline was reported as failed, so it must not take effect."""
        now = time.monotonic()
        if now > order.deadline:
            return False
        # What programs have already sent was sent under the old level.
        self._intake.read_tun(tun.QUEUE_PACKETS, now)
        self._intake.admit_from_programs(now)
        self._queue(self._source.flush())
        self._source.switch(self._precoder(order.precoding), order.paused)
        return True

    def _precoder(self, told: Precoding) -> Precoder:
        """Building the tables takes longer than the rest of a switch, so recent ones are kept."""
        key = repr(told)
        if key not in self._precoders:
            if len(self._precoders) >= _PRECODERS_KEPT:
                self._precoders.clear()
            self._precoders[key] = Precoder.of(self._code, told)
        return self._precoders[key]

    def _accept(self, order: Accept, data: bytes) -> Literal["accepted", "not now", "malformed"]:
        now = time.monotonic()
        records = Records.from_a_user(data)
        if records is None:
            return "malformed"
        return "accepted" if now <= order.deadline and self._intake.accept(records, now) else "not now"

    def _read_acknowledgements(self, fd: int) -> None:
        self._source.acknowledge(acknowledgements.unpack_all(os.read(fd, acknowledgements.READ_BYTES)))

    def _figures(self) -> NodeStats:
        self._intake.count()
        self._outputs.count()
        self._way_back.count()
        return self._tally.figures(backlog_bytes=self._unsent_bytes, in_flight=self._source.in_flight)

    def _queue(self, batches: list[Outgoing]) -> None:
        if batches:
            self._ledger.sent_bytes = self._sent_by_earlier_runs + self._source.sent_bytes
            self._ledger.generations = self._generations_of_earlier_runs + self._source.generation
        self._unsent += self._outputs.farthest_first(batches)


class PacketInput:
    def __init__(self, source: Source, tun: Tun | None, ledger: SourceLedger, tally: Stats) -> None:
        self._source, self._tun, self._ledger, self._tally = source, tun, ledger, tally
        self._packets_per_second = self._generated_until = 0.0
        self._packet = b""
        self.from_programs = ProgramQueue()

    def accept(self, records: Records, now: float, came_under: Precoder | None = None) -> bool:
        accepted = self._source.accept(records, now, came_under)
        if accepted:
            self._ledger.accepted_bytes += records.packet_bytes
            self._ledger.accepted_packets += records.packets
        return accepted

    def read_tun(self, most: int, now: float) -> None:
        packets = self._tun.read(most) if self._tun else []
        if not packets:
            return
        arrival = Arrival(packets, self._source.precoder, now)
        if self.from_programs.size < MAX_BACKLOG_BYTES:
            self.from_programs.add(arrival)
        else:
            self._refuse(arrival, "backlog_full")
        self._source.keep_queues_short()

    def admit_from_programs(self, now: float) -> None:
        """Accept what can leave soon, and drop what has waited too long. At rate 0 the source holds all of it."""
        source = self._source
        if not self.from_programs.size:
            return
        if source.paused:
            wanted = math.inf
        else:
            wanted = 2 * source.batch_bytes - source.backlog_bytes
            for arrival in self.from_programs.drop_overdue(now):
                self._refuse(arrival, "waited_too_long")
        for arrival in self.from_programs.take(wanted):
            if not self.accept(arrival.records, arrival.time, arrival.precoder):
                self._refuse(arrival, "backlog_full")

    def set_traffic(self, order: Generate, now: float) -> None:
        self._packets_per_second = order.mbit * 1e6 / 8 / order.size
        self._packet = bytes(order.size)
        self._generated_until = now

    def generate(self, now: float) -> float | None:
        """Make the packets that are due, and return the wait for the next. The network's pace holds them back."""
        rate, source = self._packets_per_second, self._source
        if not rate or source.paused:
            return None
        self._generated_until = max(self._generated_until, now - _GENERATOR_BURST_SECONDS - 1 / rate)
        # A short backlog keeps the latency that the sinks log close to the network's own.
        if source.backlog_bytes > source.batch_bytes:
            return None
        due = int((now - self._generated_until) * rate)
        two_batches = 2 * source.batch_bytes // (RECORD.size + len(self._packet)) + 1
        records = Records.repeated(GENERATED, self._packet, min(due, two_batches))
        if self.accept(records, now):
            self._ledger.generated_bytes += records.packet_bytes
        self._generated_until += records.packets / rate
        until_the_next = self._generated_until + 1 / rate - now
        return min(max(until_the_next, _GENERATOR_TICK), _GENERATOR_LONGEST_WAIT)

    def count(self) -> None:
        """Bring the tally up to date."""
        if self._tun:
            self._tally.dropped["tun_full"] += self._tun.overflows()

    def _refuse(self, arrival: Arrival, reason: str) -> None:
        self._tally.dropped[reason] += len(arrival.packets)
        self._ledger.refused_bytes += arrival.size


class OpenFiles:
    def __init__(self, code: CodeFormat, source: Source) -> None:
        self._code, self._source = code, source
        self._files: dict[int, tuple[FileBacklog, FileReader]] = {}

    def obey(self, order: FileRequest, attachment: bytes) -> object:
        match order:
            case OpenFile():
                return self._open(order, digests=attachment)
            case SendRanges():
                return self._send(order)
            case CloseFile():
                return self._close(order.stream)
            case _:
                assert_never(order)

    def _open(self, order: OpenFile, digests: bytes) -> str | None:
        if order.stream in self._files:  # the first reply came too late
            return None
        try:
            reader = FileReader(order.file, digests)
        except OSError as error:
            return error.strerror
        floor = Precoder.of(self._code, order.floor) if order.floor else None
        self._files[order.stream] = FileBacklog(order.stream, reader.read, floor), reader
        return None

    def _send(self, order: SendRanges) -> FileSent:
        if order.stream not in self._files:
            return FileSent("the sending was ended", None)
        backlog, _ = self._files[order.stream]
        if order.ranges:
            backlog.want(order.ranges)
            self._source.send_file(backlog)
        return FileSent(backlog.error, None if backlog.wanted else (self._source.run, backlog.sent_before))

    def _close(self, stream: int) -> bool:
        if stream in self._files:
            backlog, reader = self._files.pop(stream)
            backlog.wanted.clear()
            reader.close()
        return False
