"""The source on a host: takes packets from orders, the TUN interface and a generator; reads files."""

import base64
import time
from collections import deque
from collections.abc import Sequence

from . import tun
from .backlog import FileBacklog, Precoder
from .blocks import FROM_TUN, GENERATED, RECORD
from .file_transfer import FileReader
from .service import Message, Service, soonest
from .source import Source, make_precoder
from .wire import Outgoing

_FRAMES_BETWEEN_ORDERS = 128  # so that a switch never waits for a whole batch
_PRECODERS_KEPT = 32  # building the tables for one takes longer than the rest of a switch
_GENERATOR_TICK, _GENERATOR_BURST_SECONDS = 0.001, 0.05


class SourceService(Service):
    def __init__(self, config: Message) -> None:
        super().__init__(config)
        precoder = make_precoder(self.code, **config["precoder"])
        self._source = Source(self.code, config["run"], config["sinks"], precoder, config["paused"])
        self._unsent: deque[Outgoing] = deque()
        self._precoders: dict[str, Precoder] = {}
        self._files: dict[int, tuple[FileBacklog, FileReader]] = {}
        self.counters.update(packets=0, bytes=0)
        self._tun = tun.Tun() if config["tun"] else None
        if self._tun:
            self.watched = [self._tun.fileno()]
        self.on_generate(**config["traffic"])

    def step(self, now: float) -> float | None:
        self._read_tun(256, now)
        generator_wait = self._generate(now)
        if not self._unsent:
            self._queue(self._source.poll(now))
        while self._unsent:
            self.transmit(batch := self._unsent.popleft())
            if len(batch.frames) == _FRAMES_BETWEEN_ORDERS and self.order_is_waiting():
                return 0.0
        return soonest(self._source.wait(now), generator_wait)

    def on_switch(self, precoder: Message, paused: bool, deadline: float) -> bool:
        """An order that waited past its deadline was reported as failed, so it must not take effect."""
        now = time.monotonic()
        if now > deadline:
            return False
        # What programs have already sent was sent under the old level.
        self._read_tun(tun.QUEUE_PACKETS, now)
        self._queue(self._source.flush())
        if (key := repr(precoder)) not in self._precoders:
            if len(self._precoders) >= _PRECODERS_KEPT:
                self._precoders.clear()
            self._precoders[key] = make_precoder(self.code, **precoder)
        self._source.switch(self._precoders[key], paused)
        return True

    def on_acknowledge(self, sink: int, run: int, generation: int, blocked: bool) -> None:
        self._source.acknowledge(sink, run, generation, blocked)

    def on_network_changed(self) -> None:
        self._source.prober.hurry()

    def on_send(self, link_type: int, packets: list[str], deadline: float) -> bool:
        now = time.monotonic()
        return now <= deadline and self._accept(link_type, list(map(base64.b64decode, packets)), now)

    def on_generate(self, mbit: float, size: int) -> None:
        self._packets_per_second, self._packet = mbit * 1e6 / 8 / size, bytes(size)
        self._generated_until = time.monotonic()

    def on_send_file(self, stream: int, file: Message, floor: Message | None, ranges: list[list[int]]) -> Message:
        """Add ranges of the file's stream to what is wanted, and say how far the sending has come."""
        if stream not in self._files:
            try:
                reader = FileReader(**file)
            except OSError as error:
                return {"error": error.strerror}
            least = make_precoder(self.code, **floor) if floor else None
            self._files[stream] = FileBacklog(stream, reader.read, least), reader
        backlog = self._files[stream][0]
        if ranges:
            backlog.want(ranges)
            self._source.send_file(backlog)
        sent_before = None if backlog.wanted else [self._source.run, backlog.sent_before]
        return {"error": backlog.error, "sent_before": sent_before}

    def on_close_file(self, stream: int) -> None:
        if stream in self._files:
            backlog, reader = self._files.pop(stream)
            backlog.wanted.clear()
            reader.close()

    def on_status(self) -> Message:
        if self._tun:
            self.dropped["tun_full"] += self._tun.overflows()
        gauges = {"backlog_bytes": self._source.backlog_bytes, "in_flight": self._source.in_flight}
        return super().on_status() | gauges

    def _queue(self, batches: list[Outgoing]) -> None:
        for port, frames in self.farthest_first(batches):
            for at in range(0, len(frames), _FRAMES_BETWEEN_ORDERS):
                self._unsent.append(Outgoing(port, frames[at : at + _FRAMES_BETWEEN_ORDERS]))

    def _accept(self, kind: int, packets: Sequence[bytes], now: float) -> bool:
        accepted = self._source.accept(kind, packets, now)
        if accepted:
            self.counters["packets"] += len(packets)
            self.counters["bytes"] += sum(map(len, packets))
        return accepted

    def _read_tun(self, most: int, now: float) -> None:
        if self._tun and (packets := self._tun.read_multicast(most)) and not self._accept(FROM_TUN, packets, now):
            self.dropped["backlog_full"] += len(packets)

    def _generate(self, now: float) -> float | None:
        """Offer packets at the set rate. What the network has no room for is never offered."""
        rate = self._packets_per_second
        if not rate or self._source.paused:
            return None
        self._generated_until = max(self._generated_until, now - _GENERATOR_BURST_SECONDS - 1 / rate)
        # A short backlog keeps the latency that the sinks log close to the network's own.
        if self._source.backlog_bytes > self._source.batch_bytes:
            return None
        most = 2 * self._source.batch_bytes // (len(self._packet) + RECORD.size) + 1
        count = min(int((now - self._generated_until) * rate), most)
        self._accept(GENERATED, [self._packet] * count, now)
        self._generated_until += count / rate
        return min(max(self._generated_until + 1 / rate - now, _GENERATOR_TICK), 1.0)
