"""A node's part in the reverse path, which carries programs' packets from the sinks to the source.

`ReverseSender` splits a sink's packets into shares, and `ReverseReceiver` combines them at the source. In between,
`ReversePath` takes shares from a node's outputs and sends them on its inputs. They follow the routes that came with
the kernel, unchanged and never mixed. A sink's state is made when its first share comes, so an emulation with
no such traffic pays nothing for it.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from slnc.algebra.field import Array
from slnc.node_agent.nodes.host import Host, Tun, soonest
from slnc.node_agent.nodes.inputs import RepairTimer
from slnc.node_agent.nodes.outputs import OutputPort
from slnc.node_agent.nodes.stats import Stats
from slnc.node_agent.protocol import blocks, wire
from slnc.node_agent.protocol.blocks import FROM_TUN, RECORD, Records
from slnc.node_agent.protocol.ledger import SourceLedger
from slnc.node_agent.protocol.messages import (
    Configure,
    Hop,
    LinkParameters,
    NetworkParameters,
    NodeLinks,
    Paths,
    UsableShares,
)
from slnc.node_agent.protocol.wire import CodeFormat, run_of_a_sink
from slnc.node_agent.roles import reverse_path
from slnc.node_agent.roles.backlog import LONGEST_WAIT
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.link_model import DropTailQueue
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.storage.pcap import EdgeCapture

_BATCH, _RELAYS_WINDOW = 128, 128
_TUN_BATCH = 64
_QUEUE_SECONDS, _LEAST_QUEUE = 0.2, 128  # more than one sink lets wait, with room for the largest datagram
OnShares = Callable[[int, Inbox, float], None]  # a sink's number, its shares with a port for each, and the time


class _Stream:
    """One sink's shares at this node, with a port for each of its hops."""

    def __init__(self, code: CodeFormat, hops: list[Hop], dropped: Counter[str], stats: Stats) -> None:
        self.hops = hops
        self.rings = [MemoryRing(code.wire.frame_bytes, frames_to_keep(code)) for _ in hops]
        self.inbox = Inbox(code, self.rings, dropped)
        self.repair_timer = RepairTimer(self.inbox, stats)

    def set_links(self, links: NodeLinks) -> None:
        self.repair_timer.set_links([links.outputs[hop.arrives_on or 0] for hop in self.hops])


class ReversePath:
    """The source gives `on_shares`, which is called after each batch. Every other node passes shares on."""

    def __init__(
        self, code: CodeFormat, config: Configure, host: Host, stats: Stats, on_shares: OnShares | None = None
    ) -> None:
        ports = config.ports
        self.code = code.reverse_path(reverse_path.WINDOW if on_shares else _RELAYS_WINDOW)
        self._host, self._stats, self._on_shares = host, stats, on_shares
        self.dropped: Counter[str] = Counter()
        self._hops: defaultdict[int, list[Hop]] = defaultdict(list)
        for hop in ports.reverse_hops:
            if hop.arrives_on is not None:
                self._hops[hop.sink].append(hop)
        arrival_ports = {hop.arrives_on for hop in ports.reverse_hops if hop.arrives_on is not None}
        self._exit_ports = {hop.leaves_on for hop in ports.reverse_hops if hop.leaves_on is not None}
        self._inputs = {
            port: host.open_reverse_input(port, functools.partial(self._note_arrival, port), self.dropped)
            for port in arrival_ports
        }
        self._streams: dict[int, _Stream] = {}
        self._outputs: dict[int, OutputPort] = {}
        self._captures = [
            EdgeCapture(Path(path), code.wire.frame_bytes, config.life > 0, host.date)
            for path in ports.reverse_captures
        ]
        stats.captures += self._captures
        self._has_work = False
        self.set_links(ports.links)

    def set_links(self, links: NodeLinks) -> None:
        self._links = links
        for port, reverse_input in self._inputs.items():
            reverse_input.link = links.outputs[port]
        for port, output in self._outputs.items():
            output.set_link(_with_a_short_queue(links.inputs[port]))
        for stream in self._streams.values():
            stream.set_links(links)

    def hold(self, ports: list[int]) -> None:
        for port in self._exit_ports.intersection(ports):
            self._output(port).hold()

    def _output(self, port: int) -> OutputPort:
        if port not in self._outputs:
            output = self._host.open_reverse_output(port, reverse_path.WINDOW, self.dropped)
            self._outputs[port] = OutputPort(output, self.code.wire, self._host, self._stats, self.dropped)
            self._outputs[port].set_link(_with_a_short_queue(self._links.inputs[port]))
        return self._outputs[port]

    def send(self, hop: Hop, frames: Array) -> None:
        if hop.leaves_on is not None:
            self._output(hop.leaves_on).transmit(frames, stream=hop.sink)
            self._has_work = True

    def step(self, now: float) -> float | None:
        """Deal with the shares that are due, and return the wait for more work."""
        if not self._has_work:
            return None
        heard = {sink for port in self._inputs for sink in self._take_due(port, now)}
        for sink, stream in self._streams.items():
            for port, batch in stream.repair_timer.overdue(now):
                self._pass_on(stream, port, batch)
                heard.add(sink)
            if self._on_shares and sink in heard:
                self._on_shares(sink, stream.inbox, now)
        wait = soonest(
            *(reverse_input.wait() for reverse_input in self._inputs.values()),
            *(stream.repair_timer.wait(now) for stream in self._streams.values()),
            *(output.step(now) for output in self._outputs.values()),
        )
        self._has_work = wait is not None
        return wait

    def update_stats(self) -> None:
        for port, reverse_input in self._inputs.items():
            if (overflows := reverse_input.overflows()) and self._captures:
                self._captures[port].mark_a_gap()
            self.dropped["ring_full"] += overflows
        self._stats.dropped.update({f"back_{reason}": number for reason, number in self.dropped.items()})
        self.dropped.clear()
        self._stats.counters["back_frames_out"] = sum(output.sent for output in self._outputs.values())

    def finish(self) -> None:
        """Complete the captures, with the frames that have arrived and were not yet read."""
        if self._captures:
            for reverse_input in self._inputs.values():
                reverse_input.drain()
        self.update_stats()
        for capture in self._captures:
            capture.finish()

    def _note_arrival(self, port: int, frames: list[bytes]) -> None:
        if frames and self._captures:
            self._stats.store(self._captures[port].write, frames)
        self._has_work = True

    def _take_due(self, output: int, now: float) -> set[int]:
        """Returns the sinks that were heard of."""
        frames, heard = self._inputs[output].take(_BATCH), set()
        self._stats.counters["back_frames_in"] += len(frames)
        for sink, alike in itertools.groupby(frames, _sink_of):
            ports = [port for port, hop in enumerate(self._hops.get(sink, ())) if hop.arrives_on == output]
            if ports:
                self._file(self._stream(sink), ports[0], list(alike), now)
                heard.add(sink)
            else:
                self.dropped["no_route"] += len(list(alike))
        return heard

    def _file(self, stream: _Stream, port: int, frames: list[bytes], now: float) -> None:
        for received in stream.rings[port].put_all(frames):
            for batch in stream.inbox.add(port, received):
                self._pass_on(stream, port, batch)
        stream.repair_timer.heard(port, now)

    def _pass_on(self, stream: _Stream, port: int, batch: wire.FrameBatch) -> None:
        self.send(stream.hops[port], stream.inbox.ports[port].frames(batch))

    def _stream(self, sink: int) -> _Stream:
        if sink not in self._streams:
            self._streams[sink] = _Stream(self.code, self._hops[sink], self.dropped, self._stats)
            self._streams[sink].set_links(self._links)
        return self._streams[sink]


def _with_a_short_queue(link: LinkParameters) -> LinkParameters:
    """The reverse path has no flow control, so where several sinks share an edge, only its queue bounds the delay."""
    return replace(link, queue=link.queue or max(round(_QUEUE_SECONDS * link.frames_a_second), _LEAST_QUEUE))


def _sink_of(frame: bytes) -> int:
    return wire.sink_of_a_run(wire.Header.of_any(frame).run)


class ReverseSender:
    """At a sink: what its programs send to the source. A sink with no routes that are secret enough drops it."""

    def __init__(self, tun: Tun, path: ReversePath, config: Configure, host: Host, stats: Stats) -> None:
        self._tun, self._path, self._host, self._stats = tun, path, host, stats
        self._own_hops = [hop for hop in config.ports.reverse_hops if hop.arrives_on is None]
        self._life = config.life
        self._usable_shares, self.level = UsableShares([], safe_level=None), reverse_path.KnownLevel()
        self._splitter: reverse_path.Splitter | None = None
        self._block_room = path.code.block_bytes(rate=1) - blocks.HEADER_BYTES
        self._queue, self._longest_queue = DropTailQueue(), 0.0
        tun.watch(self._read)

    def set_paths(self, paths: Paths) -> None:
        self._queue.set_speed(paths.reverse_frames_a_second, self._host.now())
        self._longest_queue = LONGEST_WAIT * paths.reverse_frames_a_second
        self._usable_shares = paths.usable_shares or UsableShares(list(range(len(self._own_hops))), safe_level=None)

    def _read(self) -> None:
        packets = self._tun.read(_TUN_BATCH)
        shares, safe_level = self._usable_shares.shares, self._usable_shares.safe_level
        if not shares or not (safe_level is None or self.level.is_at_most(safe_level, self._host.now())):
            self._stats.dropped["no_secret_path"] += len(packets)
            return
        if not (packets := self._those_that_fit(packets)):
            return
        if self._splitter is None:
            run = run_of_a_sink(self._own_hops[0].sink, self._life)
            self._splitter = reverse_path.Splitter(self._path.code, run, len(self._own_hops))
        self._splitter.use(shares)
        records = Records.of(FROM_TUN, packets)
        for share, frames in self._splitter.split(records, now := self._host.now()):
            self._path.send(self._own_hops[share], frames)
            self._queue.add(len(frames) / len(shares), now)
        self._stats.counters.update(back_packets=records.packets, back_bytes=records.packet_bytes)

    def _those_that_fit(self, packets: list[bytes]) -> list[bytes]:
        """Drop whole packets here. Links would drop other shares on each path, and so spoil nearly every packet."""
        room = self._queue.room(self._longest_queue, self._host.now())
        fitting = 0
        while fitting < len(packets) and room > 0:
            room -= (RECORD.size + len(packets[fitting])) / self._block_room
            fitting += 1
        self._stats.dropped["waited_too_long"] += len(packets) - fitting
        return packets[:fitting]


class ReverseReceiver:
    """At the source: puts each sink's shares together again."""

    def __init__(
        self, code: CodeFormat, tun: Tun | None, network: NetworkParameters, ledger: SourceLedger, stats: Stats
    ) -> None:
        self._ledger = ledger
        self._code, self._tun, self._stats = code.reverse_path(reverse_path.WINDOW), tun, stats
        self.network = network
        self._combiners: dict[int, Sink] = {}
        self._due: dict[int, float] = {}

    def on_shares(self, sink: int, inbox: Inbox, now: float) -> None:
        if sink not in self._combiners:
            self._combiners[sink] = reverse_path.combiner(self._code, inbox)
        self._combine(sink, now)

    def step(self, now: float) -> float | None:
        if not self._due:
            return None
        for sink in [sink for sink, due in self._due.items() if due <= now]:
            self._combine(sink, now)
        return soonest(*(due - now for due in self._due.values()))

    def _combine(self, sink: int, now: float) -> None:
        combiner = self._combiners[sink]
        combiner.paths = Paths(combiner.paths.cut_off, self.network)
        for delivery in combiner.poll(now):
            for packet in itertools.chain(*(rows for _, rows in delivery.packets)):
                if self._tun and self._tun.offer(packet.data):
                    self._ledger.answers += 1
                    self._stats.counters["back_packets"] += 1
                    self._stats.counters["back_bytes"] += len(packet)
        self._due.pop(sink, None)
        if (wait := combiner.wait()) is not None:
            self._due[sink] = now + wait
