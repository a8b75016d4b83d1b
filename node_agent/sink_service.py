"""A sink on a host: hands what it decodes to pcap files, received files, the TUN interface and the log."""

import itertools
import operator
import time
from pathlib import Path

import numpy as np

from .blocks import FROM_TUN, GENERATED
from .decoding import Decoders
from .file_transfer import MAX_GAPS, IncomingFile
from .mode import Mode
from .recording import RAW_IP, PacketFiles
from .relay_service import RelayService
from .service import Message, soonest, tell
from .sink import Sink
from .sink_log import SinkLog
from .tun import Tun
from .unpacking import Delivery

_ACKNOWLEDGE_SECONDS = 0.004


class SinkService(RelayService):
    def __init__(self, config: Message) -> None:
        super().__init__(config)
        rows = {Mode(rate, level): rows for rate, level, rows in config["modes"]}
        decoders = Decoders(self.code, np.array(config["generator"], np.int32), rows)
        self._sink = Sink(self.code, decoders, self.inbox, config["rejoins"])
        self._due: float | None = None
        self.on_cut_off(config["cut_off"])
        self._folder = Path(config["folder"])
        for leftover in self._folder.glob(".partial-*"):
            leftover.unlink()
        self._log, self._packets = SinkLog(self._folder / "log.jsonl"), PacketFiles(self._folder)
        self._files: dict[int, IncomingFile] = {}
        self._tun = Tun() if config["tun"] else None
        self._told, self._told_at = self._sink.acknowledgement, 0.0
        self.counters.update(generations=0, packets=0, bytes=0)

    def step(self, now: float) -> float | None:
        gathering = super().step(now)
        if self._due is not None and now >= self._due:
            self.after_batch(now)
        return soonest(gathering, None if self._due is None else self._due - now)

    def after_batch(self, now: float) -> None:
        for delivery in self._sink.poll(now):
            self._hand_over(delivery)
        self.inbox.release(self.partners, self._sink.next_generation)
        if self._log.due is not None and now >= self._log.due:
            self.store(self._log.flush)
        wait = soonest(self._acknowledge(now), self._sink.wait(), self._log.due and self._log.due - now)
        self._due = None if wait is None else now + wait

    def finish(self) -> None:
        self.store(self._log.flush)
        for file in self._files.values():
            file.discard()

    def on_cut_off(self, ports: list[bool]) -> None:
        self._sink.cut_off = ports
        self._due = 0.0

    def on_packets(self) -> list[tuple[int, str, int]]:
        return self._packets.extents()

    def on_receive_file(self, stream: int, gaps_below: int | None) -> Message:
        """Expect the stream, and say how much of it is here."""
        if stream not in self._files:
            self._files[stream] = IncomingFile(self._folder, stream)
        file = self._files[stream]
        return {
            "bytes": file.coverage.size,
            "path": file.path and str(file.path),
            "error": file.error,
            "dealt_with": [self._sink.run, self._sink.next_generation],
            "gaps": None if gaps_below is None else file.coverage.gaps(gaps_below)[:MAX_GAPS],
        }

    def on_close_file(self, stream: int) -> None:
        if stream in self._files:
            self._files.pop(stream).discard()

    def _hand_over(self, delivery: Delivery) -> None:
        new_bytes = sum(rows.size for _, rows in delivery.packets)
        for kind, group in itertools.groupby(delivery.packets, key=operator.itemgetter(0)):
            if kind != GENERATED:
                packets = [packet.tobytes() for _, rows in group for packet in rows]
                if kind == FROM_TUN and self._tun:
                    self._write_to_tun(self._tun, packets)
                self.store(self._packets.write, RAW_IP if kind == FROM_TUN else kind, packets)
        for stream, position, data in delivery.pieces:
            if stream in self._files:
                new_bytes += self._files[stream].add(position, data)
        self.counters.update(generations=delivery.decoded, packets=delivery.packet_count, bytes=new_bytes)
        self._log.add(delivery, self._sink.run, new_bytes, time.monotonic())

    def _write_to_tun(self, tun: Tun, packets: list[bytes]) -> None:
        for packet in packets:
            try:
                tun.write(packet)
            except OSError:
                self.dropped["tun_down"] += 1

    def _acknowledge(self, now: float) -> float | None:
        """Report progress a few times a window, and soon after the last of it."""
        current = self._sink.acknowledgement
        if current == self._told:
            return None
        wait = self._told_at + _ACKNOWLEDGE_SECONDS - now
        if wait > 0 and current.generation - self._told.generation < self.code.window // 4:
            return wait
        tell({"acknowledge": current._asdict()})
        self._told, self._told_at = current, now
        return None
