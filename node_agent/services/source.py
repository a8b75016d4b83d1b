"""The source on a host. It sends in small pieces and looks for orders between them, so a switch is quick."""

import os
import time
from collections import deque
from typing import Literal

from ..devices import clock, tun
from ..devices.waiting import Waiter, soonest
from ..protocol import acknowledgements
from ..protocol.code import CodeFormat
from ..protocol.ledger import SourceLedger
from ..protocol.orders import (
    Accept,
    Configure,
    Figures,
    Generate,
    GetFigures,
    GetOutstanding,
    HoldFrames,
    NetworkChanged,
    Outstanding,
    PlayLinks,
    Precoding,
    SetClocks,
    SourceOrder,
    SourceRole,
    Switch,
)
from ..protocol.records import Records
from ..protocol.wire import Outgoing
from ..roles.backlog import Precoder
from ..roles.source import LARGEST_BATCH, Source
from .answers import AnswersIn
from .intake import Intake
from .loop import Tally
from .outputs import Outputs
from .sending_files import OpenFiles
from .way_back import WayBack

_TUN_BATCH = 256
_PRECODERS_KEPT = 32


class SourceService:
    orders = SourceOrder

    def __init__(
        self, config: Configure, role: SourceRole, waiter: Waiter, ledger: SourceLedger, acknowledgements_fd: int
    ) -> None:
        self._code = code = CodeFormat.of(config.format)
        self._tally = Tally(code)
        self._outputs = Outputs(code, config.wiring, waiter, self._tally)
        self._unsent: deque[Outgoing] = deque()
        self._precoders: dict[str, Precoder] = {}
        self._source = Source(code, config.run, role.sinks, self._precoder(role.precoding), role.paused)
        self._source.adapt(role.conditions)
        self._files = OpenFiles(code, self._source)
        self._ledger, self._sent_by_earlier_runs = ledger, ledger.sent_bytes
        self._generations_of_earlier_runs = ledger.generations

        interface = tun.Tun(role.tun, multicasts=True, dropped=self._tally.dropped) if role.tun else None
        self._answers = AnswersIn(code, interface, role.conditions, ledger, self._tally)
        self._way_back = WayBack(code, config, waiter, self._tally, self._answers.on_shares)
        self._intake = Intake(self._source, interface, ledger, self._tally)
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

    def obey(self, order: SourceOrder, attachment: bytes) -> object:
        match order:
            case Switch():
                return self._switch(order)
            case Accept():
                return self._accept(order, attachment)
            case GetFigures():
                return self._figures()
            case GetOutstanding():
                source = self._source
                return Outstanding((source.run, source.generation), self._unsent_bytes, source.in_flight, source.behind)
            case Generate():
                self._intake.set_traffic(order, time.monotonic())
            case NetworkChanged():
                self._source.adapt(order.conditions)
                self._answers.conditions = order.conditions
            case HoldFrames():
                self._outputs.hold(order.outputs)
            case PlayLinks():
                self._outputs.play(order.plays)
                self._way_back.play(order.plays)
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

    def _figures(self) -> Figures:
        self._intake.count()
        self._outputs.count()
        self._way_back.count()
        return self._tally.figures(backlog_bytes=self._unsent_bytes, in_flight=self._source.in_flight)

    def _queue(self, batches: list[Outgoing]) -> None:
        if batches:
            self._ledger.sent_bytes = self._sent_by_earlier_runs + self._source.sent_bytes
            self._ledger.generations = self._generations_of_earlier_runs + self._source.generation
        self._unsent += self._outputs.farthest_first(batches)
