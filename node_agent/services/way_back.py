"""A node's part in the way back: shares of the sinks' answers arrive on its outputs, and leave on its inputs.

They follow the routes that came with the kernel, unchanged and never combined. What a sink's answers need
is made when its first one comes, so an emulation without answers pays nothing for them.
"""

import functools
import itertools
from collections import Counter, defaultdict
from collections.abc import Callable
from pathlib import Path

from msgspec.structs import replace

from ...algebra.field import Array
from ..devices.delay import DelayLine
from ..devices.ports import BackReceiver
from ..devices.recording import EdgeCapture
from ..devices.sender import Sender
from ..devices.waiting import Waiter, soonest
from ..protocol import wire
from ..protocol.code import CodeFormat
from ..protocol.links import Hop, Play, Plays
from ..protocol.orders import Configure
from ..roles import answering
from ..roles.inbox import Inbox
from ..roles.ring import MemoryRing, frames_to_keep
from .gaps import Gaps
from .loop import Tally
from .outlet import Outlet

_BATCH, _RELAYS_WINDOW = 128, 128
_QUEUE_SECONDS, _LEAST_QUEUE = 0.2, 128  # more than one sink lets wait, with room for the largest datagram

OnShares = Callable[[int, Inbox, float], None]  # a sink's number, its shares with a port for each, and the time


class _Stream:
    """One sink's answers at this node, with a port for each of its hops."""

    def __init__(self, code: CodeFormat, hops: list[Hop], dropped: Counter[str], tally: Tally) -> None:
        self.hops = hops
        self.rings = [MemoryRing(code.wire.frame_bytes, frames_to_keep(code)) for _ in hops]
        self.inbox = Inbox(code, self.rings, dropped)
        self.gaps = Gaps(self.inbox, tally)

    def play(self, plays: Plays) -> None:
        self.gaps.play([plays.outputs[hop.arrives_on or 0] for hop in self.hops])


class WayBack:
    """The source gives `on_shares`, which is called after each batch. Every other node passes shares on."""

    def __init__(
        self, code: CodeFormat, config: Configure, waiter: Waiter, tally: Tally, on_shares: OnShares | None = None
    ) -> None:
        wiring = config.wiring
        self.code = code.way_back(answering.WINDOW if on_shares else _RELAYS_WINDOW)
        self._wiring, self._waiter, self._tally, self._on_shares = wiring, waiter, tally, on_shares
        self.dropped: Counter[str] = Counter()
        self._hops: defaultdict[int, list[Hop]] = defaultdict(list)
        for hop in wiring.way_back:
            if hop.arrives_on is not None:
                self._hops[hop.sink].append(hop)
        ports = {hop.arrives_on for hop in wiring.way_back if hop.arrives_on is not None}
        self._receivers = {port: BackReceiver(wiring.outputs[port]) for port in ports}
        self._lines = {port: DelayLine() for port in ports}
        for port, receiver in self._receivers.items():
            waiter.watch(receiver.fileno(), functools.partial(self._read, port))
        self._streams: dict[int, _Stream] = {}
        self._outlets: dict[int, Outlet] = {}
        self._captures = [
            EdgeCapture(Path(path), code.wire.frame_bytes, config.life > 0) for path in wiring.back_captures
        ]
        tally.captures += self._captures
        self._has_work = False
        self.play(wiring.plays)

    def play(self, plays: Plays) -> None:
        self._plays = plays
        for port, line in self._lines.items():
            line.play = plays.outputs[port]
        for port, outlet in self._outlets.items():
            outlet.play(_with_a_short_queue(plays.inputs[port]))
        for stream in self._streams.values():
            stream.play(plays)

    def hold(self, ports: list[int]) -> None:
        for port in ports:
            self._outlet(port).hold()

    def _outlet(self, port: int) -> Outlet:
        if port not in self._outlets:
            sender = Sender(self._wiring.inputs[port], answering.WINDOW, self.dropped)
            self._outlets[port] = Outlet(sender, self.code.wire, self._waiter, self._tally)
            self._outlets[port].play(_with_a_short_queue(self._plays.inputs[port]))
        return self._outlets[port]

    def send(self, hop: Hop, frames: Array) -> None:
        if hop.leaves_on is not None:
            self._outlet(hop.leaves_on).transmit(frames, stream=hop.sink)
            self._has_work = True

    def step(self, now: float) -> float | None:
        """Deal with the shares that are due, and return the wait for more work."""
        if not self._has_work:
            return None
        heard = {sink for port in self._lines for sink in self._take_due(port, now)}
        for sink, stream in self._streams.items():
            for port, train in stream.gaps.overdue(now):
                self._pass_on(stream, port, train)
                heard.add(sink)
            if self._on_shares and sink in heard:
                self._on_shares(sink, stream.inbox, now)
        wait = soonest(
            *(line.wait() for line in self._lines.values()),
            *(stream.gaps.wait(now) for stream in self._streams.values()),
            *(outlet.step(now) for outlet in self._outlets.values()),
        )
        self._has_work = wait is not None
        return wait

    def count(self) -> None:
        """Bring the tally up to date."""
        for port, receiver in self._receivers.items():
            if (overflows := receiver.overflows()) and self._captures:
                self._captures[port].mark_a_gap()
            self.dropped["ring_full"] += overflows
        self._tally.dropped.update({f"back_{reason}": number for reason, number in self.dropped.items()})
        self.dropped.clear()
        self._tally.counters["back_frames_out"] = sum(outlet.sender.sent for outlet in self._outlets.values())

    def finish(self) -> None:
        """Complete the captures, with the frames that have arrived and were not yet read."""
        for port in self._receivers if self._captures else ():
            self._read(port, most=answering.WINDOW * _BATCH)
        self.count()
        for capture in self._captures:
            capture.finish()

    def _read(self, port: int, most: int = _BATCH) -> None:
        frames = self._receivers[port].read(most)
        if frames and self._captures:
            self._tally.store(self._captures[port].write, frames)
        self.dropped["ring_full"] += self._lines[port].add(frames)
        self._has_work = True

    def _take_due(self, output: int, now: float) -> set[int]:
        """Returns the sinks that were heard of."""
        frames, heard = self._lines[output].take(_BATCH), set()
        self._tally.counters["back_frames_in"] += len(frames)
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
            for train in stream.inbox.add(port, received):
                self._pass_on(stream, port, train)
        stream.gaps.heard(port, now)

    def _pass_on(self, stream: _Stream, port: int, train: wire.Train) -> None:
        self.send(stream.hops[port], stream.inbox.ports[port].frames(train))

    def _stream(self, sink: int) -> _Stream:
        if sink not in self._streams:
            self._streams[sink] = _Stream(self.code, self._hops[sink], self.dropped, self._tally)
            self._streams[sink].play(self._plays)
        return self._streams[sink]


def _with_a_short_queue(play: Play) -> Play:
    """Answers have no flow control, so where several sinks' share an edge, only its queue bounds their delay."""
    return replace(play, queue=play.queue or max(round(_QUEUE_SECONDS * play.frames_a_second), _LEAST_QUEUE))


def _sink_of(frame: bytes) -> int:
    return wire.sink_of_a_run(wire.Header.of_any(frame).run)
