"""A sink on a host: decodes, hands the data over, logs it, and tells the source how far it has come."""

import os
import time
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from ..devices.file_transfer import MAX_GAPS
from ..devices.sink_log import SinkLog
from ..devices.tun import Tun
from ..devices.waiting import Waiter, soonest
from ..protocol.code import CodeFormat
from ..protocol.ledger import SinkLedger
from ..protocol.links import Paths
from ..protocol.orders import (
    CloseFile,
    Configure,
    Figures,
    FileReceived,
    GetExtents,
    GetFigures,
    PathsChanged,
    ReceiveFile,
    SinkOrder,
    SinkRole,
)
from ..roles.decoding import Decoders
from ..roles.sink import Sink
from ..roles.unpacking import Delivery
from .answers import AnswersOut
from .forwarding import Forwarder
from .handover import Handover

_ACKNOWLEDGE_SECONDS = 0.004
_ACKNOWLEDGEMENTS_PER_WINDOW = 4
_FULL_PIPE_SECONDS = 0.05


class SinkService:
    orders = SinkOrder

    def __init__(
        self, config: Configure, role: SinkRole, waiter: Waiter, ledger: SinkLedger, acknowledgements_fd: int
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
        self._handover = Handover(folder, role.log_limit_bytes, tun, ledger, self._tally)
        way_back, hops = self._forwarder.way_back, config.wiring.way_back
        self._answers = AnswersOut(tun, way_back, hops, config.life, waiter, self._tally) if tun else None
        self._set_paths(role.paths)
        self._acknowledgements_fd = acknowledgements_fd
        self._told, self._told_at = self._sink.acknowledgement, 0.0

    def step(self, now: float) -> float | None:
        is_due = self._due is not None and now >= self._due
        if self._forwarder.forward_a_batch(now) or is_due:
            self._decode(now)
        return soonest(self._forwarder.tend(now), None if self._due is None else self._due - now)

    def obey(self, order: SinkOrder, attachment: bytes) -> object:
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
            case GetFigures():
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
            self._answers.set_speed(paths.answers_a_second)

    def _figures(self) -> Figures:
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
