"""The source on a host. It sends in small batches and returns to the host between them, so a switch is quick.

`PacketInput` takes packets from the controller, from the TUN interface and from the traffic generator.
`OpenFiles` holds the files that are being sent.
"""

import math
from typing import ClassVar, Literal, assert_never

import numpy as np

from slnc.node_agent.nodes.host import TUN_QUEUE_PACKETS, Host, Tun, soonest
from slnc.node_agent.nodes.outputs import Outputs
from slnc.node_agent.nodes.reverse_path import ReversePath, ReverseReceiver
from slnc.node_agent.nodes.stats import Stats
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
    Inject,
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
from slnc.node_agent.roles.source import MAX_BACKLOG_BYTES, Source
from slnc.node_agent.storage.file_transfer import FileReader

_TUN_BATCH = 256
_BATCHES_AHEAD = 6  # so that the threads that send them seldom run dry
_PRECODERS_KEPT = 32
_GENERATOR_TICK, _GENERATOR_BURST_SECONDS = 0.001, 0.05
_GENERATOR_LONGEST_WAIT = 1.0


class SourceNode:
    requests: ClassVar[object] = SourceRequest

    def __init__(self, config: Configure, role: SourceRole, host: Host) -> None:
        self._code = code = CodeFormat.of(config.format)
        self._host = host
        self._stats = Stats(code, host)
        self._outputs = Outputs(code, config.ports, host, self._stats)
        self._unsent: list[Outgoing] = []
        self._most_unsent = _BATCHES_AHEAD * len(config.ports.outputs)
        self._precoders: dict[str, Precoder] = {}
        precoder, lanes = self._precoder(role.precoding), config.ports.output_lanes
        coefficients = None if role.coefficients is None else np.array(role.coefficients)
        self._source = Source(code, config.run, role.sinks, precoder, role.paused, lanes, coefficients)
        self._source.adapt(role.network)
        self._files = OpenFiles(code, self._source)
        self._ledger = ledger = host.ledger(SourceLedger)
        self._sent_by_earlier_runs = ledger.sent_bytes
        self._generations_of_earlier_runs = ledger.generations

        tun = host.open_tun(self._stats.dropped)
        self._reverse_receiver = ReverseReceiver(code, tun, role.network, ledger, self._stats)
        self._reverse_path = ReversePath(code, config, host, self._stats, self._reverse_receiver.on_shares)
        self._input = PacketInput(self._source, tun, ledger, self._stats)
        self._input.set_traffic(role.traffic, host.now())
        if tun:
            tun.watch(lambda: self._input.read_tun(_TUN_BATCH, host.now()))
        host.watch_acknowledgements(self._source.acknowledge)

    def step(self, now: float) -> float | None:
        generator_wait = None
        if self._has_room:
            self._input.admit_from_programs(now)
            generator_wait = self._input.generate(now)
            self._queue(self._source.poll(now))
        has_sent = bool(self._unsent) and not self._host.is_sending
        if has_sent:
            self._outputs.begin_transmitting(self._unsent)
            self._unsent = []
        others_wait = soonest(self._reverse_path.step(now), self._reverse_receiver.step(now), self._outputs.step(now))
        if not self._has_room:
            return others_wait
        return 0.0 if has_sent else soonest(self._source.wait(now), generator_wait, others_wait)

    def handle(self, request: SourceRequest, attachment: bytes) -> object:
        match request:
            case Switch():
                return self._switch(request)
            case Accept():
                return self._accept(request, attachment)
            case GetStats():
                return self._report()
            case GetOutstanding():
                return self._outstanding()
            case Generate():
                self._input.set_traffic(request, self._host.now())
            case NetworkChanged():
                self._source.adapt(request.network)
                self._reverse_receiver.network = request.network
            case HoldFrames():
                self._outputs.hold(request.outputs)
            case Inject():
                self._outputs.inject(request)
            case SetLinks():
                self._outputs.set_links(request.links)
                self._reverse_path.set_links(request.links)
            case SetClocks():
                self._host.clocks = request.clocks
            case _:
                return self._files.handle(request, attachment)
        return None

    def finish(self) -> None:
        self._reverse_path.finish()

    def close(self) -> None:
        self._files.close_all()
        self._stats.close_captures()

    @property
    def _has_room(self) -> bool:
        """For another batch, while earlier ones wait for the host to send those before them."""
        return len(self._unsent) < self._most_unsent

    @property
    def _unsent_bytes(self) -> int:
        return self._source.backlog_bytes + self._input.from_programs.size

    def _outstanding(self) -> Outstanding:
        source = self._source
        next_generation = source.run, source.generation
        return Outstanding(
            next_generation, self._unsent_bytes, source.in_flight, source.behind, source.acknowledged_by_all
        )

    def _switch(self, request: Switch) -> bool:
        """A request that waited past its deadline was reported as failed, so it must not take effect."""
        now = self._host.now()
        if now > request.deadline:
            return False
        # What programs have already sent was sent under the old level.
        self._input.read_tun(TUN_QUEUE_PACKETS, now)
        self._input.admit_from_programs(now)
        self._queue(self._source.flush())
        self._source.switch(self._precoder(request.precoding), request.paused)
        return True

    def _precoder(self, precoding: Precoding) -> Precoder:
        """Building the tables takes longer than the rest of a switch, so recent ones are kept."""
        key = repr(precoding)
        if key not in self._precoders:
            if len(self._precoders) >= _PRECODERS_KEPT:
                self._precoders.clear()
            self._precoders[key] = Precoder.of(self._code, precoding)
        return self._precoders[key]

    def _accept(self, request: Accept, data: bytes) -> Literal["accepted", "not now", "malformed"]:
        now = self._host.now()
        records = Records.from_a_user(data)
        if records is None:
            return "malformed"
        return "accepted" if now <= request.deadline and self._input.accept(records, now) else "not now"

    def _report(self) -> NodeStats:
        self._input.update_stats()
        self._outputs.update_stats()
        self._reverse_path.update_stats()
        return self._stats.report(backlog_bytes=self._unsent_bytes, in_flight=self._source.in_flight)

    def _queue(self, batches: list[Outgoing]) -> None:
        if batches:
            self._ledger.sent_bytes = self._sent_by_earlier_runs + self._source.sent_bytes
            self._ledger.generations = self._generations_of_earlier_runs + self._source.generation
        self._unsent += self._outputs.farthest_first(batches)


class PacketInput:
    """Offers packets to the source, and enters in the ledger what it accepts and what it refuses."""

    def __init__(self, source: Source, tun: Tun | None, ledger: SourceLedger, stats: Stats) -> None:
        self._source, self._tun, self._ledger, self._stats = source, tun, ledger, stats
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

    def set_traffic(self, request: Generate, now: float) -> None:
        self._packets_per_second = request.mbit * 1e6 / 8 / request.size
        self._packet = bytes(request.size)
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
        if due := int((now - self._generated_until) * rate):
            two_batches = 2 * source.batch_bytes // (RECORD.size + len(self._packet)) + 1
            records = Records.repeated(GENERATED, self._packet, min(due, two_batches))
            if self.accept(records, now):
                self._ledger.generated_bytes += records.packet_bytes
            self._generated_until += records.packets / rate
        until_the_next = self._generated_until + 1 / rate - now
        return min(max(until_the_next, _GENERATOR_TICK), _GENERATOR_LONGEST_WAIT)

    def update_stats(self) -> None:
        if self._tun:
            self._stats.dropped["tun_full"] += self._tun.overflows()

    def _refuse(self, arrival: Arrival, reason: str) -> None:
        self._stats.dropped[reason] += len(arrival.packets)
        self._ledger.refused_bytes += arrival.size


class OpenFiles:
    """The files that the source has open, by stream, and the requests about them."""

    def __init__(self, code: CodeFormat, source: Source) -> None:
        self._code, self._source = code, source
        self._files: dict[int, tuple[FileBacklog, FileReader]] = {}

    def handle(self, request: FileRequest, attachment: bytes) -> object:
        match request:
            case OpenFile():
                self._open(request, digests=attachment)
                return None
            case SendRanges():
                return self._send(request)
            case CloseFile():
                return self._close(request.stream)
            case _:
                assert_never(request)

    def close_all(self) -> None:
        for stream in list(self._files):
            self._close(stream)

    def _open(self, request: OpenFile, digests: bytes) -> None:
        if request.stream in self._files:  # the first reply came too late
            return
        reader = FileReader(request.file, digests)
        floor = Precoder.of(self._code, request.floor) if request.floor else None
        self._files[request.stream] = FileBacklog(request.stream, reader.read, floor), reader

    def _send(self, request: SendRanges) -> FileSent:
        if request.stream not in self._files:
            return FileSent("the sending was ended", None)
        backlog, _ = self._files[request.stream]
        if request.ranges:
            backlog.want(request.ranges)
            self._source.send_file(backlog)
        return FileSent(backlog.error, None if backlog.wanted else (self._source.run, backlog.sent_before))

    def _close(self, stream: int) -> bool:
        if stream in self._files:
            backlog, reader = self._files.pop(stream)
            backlog.wanted.clear()
            reader.close()
        return False
