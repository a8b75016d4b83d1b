"""The source: pack, add fresh keys, precode. No sockets and no clock in here.

A switch replaces the precoder between two generations and touches nothing else.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence

import numpy as np

from slnc.algebra.field import Array
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.messages import NetworkParameters
from slnc.node_agent.protocol.wire import CodeFormat, Outgoing, coded_frames
from slnc.node_agent.roles.backlog import FileBacklog, PacketBacklog, Precoder
from slnc.node_agent.roles.flow_control import BATCHES_PER_WINDOW, FIRST_WAIT, LONGEST_STEP, Prober, Window
from slnc.node_agent.roles.keys import fresh_keys
from slnc.node_agent.roles.lanes import lane_ranges, multiplexed

MAX_BACKLOG_BYTES = 16 * 2**20
LARGEST_BATCH = 96  # generations; they stay in the cache, and a switch waits for no more than these
HEARTBEAT_SECONDS = 0.15

_FLUSH_BYTES = 2**15
_GATHER_SECONDS, _GATHER_FROM = 0.002, 8  # with this many generations in flight, wait to fill a block


class Source:
    """While `paused` (rate 0) nothing leaves, and `precoder` is only the floor for what is accepted.

    `lanes` has the number of each output's lanes; by default each has one. Where relays recode, each lane's frames
    carry its row of `coefficients`.
    """

    def __init__(
        self,
        code: CodeFormat,
        run: int,
        sinks: int,
        precoder: Precoder,
        paused: bool,
        lanes: Sequence[int] = (),
        coefficients: Array | None = None,
    ) -> None:
        self._lanes, self._coefficients = lane_ranges(lanes or [1] * precoder.matrix.outputs), coefficients
        self._code, self.run = code, run
        self.precoder, self.paused = precoder, paused
        self._window = Window(code.window, sinks)
        self._packets = PacketBacklog()
        self._files: deque[FileBacklog] = deque()
        self._packets_turn = True
        self.generation = 0  # the next to be sent
        self._data_before = 0
        self._polled: float | None = None
        self._prober = Prober()
        self._sent_at = -math.inf

    @property
    def backlog_bytes(self) -> int:
        return len(self._packets)

    @property
    def sent_bytes(self) -> int:
        """Of the packets that have left whole."""
        return self._packets.sent_bytes

    @property
    def batch_bytes(self) -> int:
        """How much of a stream one `poll` can send, at the pace that the network has kept lately."""
        return self._batch * self.precoder.room

    @property
    def in_flight(self) -> int:
        """Generations with data that some live sink has yet to deal with."""
        return max(self._data_before - self._window.acknowledged, 0)

    @property
    def behind(self) -> list[int]:
        """The same for each sink, live or not."""
        return [max(self._data_before - acknowledged, 0) for acknowledged in self._window.acknowledged_by_each]

    @property
    def acknowledged_by_all(self) -> int:
        return self._window.acknowledged_by_all

    def switch(self, precoder: Precoder, paused: bool) -> None:
        self.precoder, self.paused = precoder, paused
        self._sent_at = -math.inf
        self._prober.hurry()

    def adapt(self, network: NetworkParameters) -> None:
        self._window.network = network
        self._prober.hurry()

    def keep_queues_short(self) -> None:
        """For a while, let little wait inside the network. Programs feel that wait as their round trip."""
        self._window.keep_queues_short()

    def accept(self, records: Records, now: float, came_under: Precoder | None = None) -> bool:
        """Take all of the packets or, when the backlog is full, none.

        Packets that have waited elsewhere name the precoder that they `came_under`, and leave at no lower level.
        """
        if len(self._packets) >= MAX_BACKLOG_BYTES:
            return False
        self._packets.accept(records, came_under or self.precoder, now)
        return True

    def send_file(self, file: FileBacklog) -> None:
        """Send what the file wants sent. Files and packets take turns."""
        if file not in self._files:
            self._files.append(file)

    def acknowledge(self, acknowledgements: Iterable[Acknowledgement]) -> None:
        before = self._window.acknowledged
        self._window.acknowledge(each for each in acknowledgements if each.run == self.run)
        if self._window.acknowledged > before:
            self._prober.progress(self.in_flight > 0)

    def poll(self, now: float) -> list[Outgoing]:
        """The next batch of frames, if any may leave."""
        elapsed = 0.0 if self._polled is None else min(now - self._polled, LONGEST_STEP)
        self._polled = now
        self._window.advance(elapsed)
        if self.paused:
            return []
        if self._awaits_a_sink:
            self._prober.advance(elapsed)
        if taken := self._take(now):
            self._sent_at = now
            return self._encode_data(*taken)
        unanswered = self.generation - max(self._data_before, self._window.acknowledged_by_any)
        if (self._awaits_a_sink and self._prober.take(unanswered)) or self._until_a_heartbeat(now) == 0:
            self._sent_at = now
            return self._encode(self.precoder, blocks.empty_block(self.precoder.block_bytes))
        return []

    def flush(self) -> list[Outgoing]:
        """Before a switch: let a few waiting packets leave in the mode that they were sent in."""
        frames = []
        while not self.paused and self._room > 0 and 0 < len(self._packets) <= _FLUSH_BYTES:
            frames += self._encode_data(*self._take_packets(self._room))
        return frames

    def wait(self, now: float) -> float | None:
        """Seconds until `poll` may have something to do; None if only a request can change that."""
        if self.paused:
            return None
        if self._room > 0 and self._files:
            return 0.0
        if self._room > 0 and self._packets:
            return self._gathering(now)
        return FIRST_WAIT if self._awaits_a_sink else self._until_a_heartbeat(now)

    def _until_a_heartbeat(self, now: float) -> float | None:
        """An empty generation shows the sinks the level, which one with a broken route back needs for its answers."""
        return max(self._sent_at + HEARTBEAT_SECONDS - now, 0) if self._window.network.needs_the_level else None

    @property
    def _room(self) -> int:
        """How many generations may leave now."""
        window_end = self._window.acknowledged + self._window.size
        return min(window_end - self.generation, self._batch)

    @property
    def _batch(self) -> int:
        return min(self._window.size // BATCHES_PER_WINDOW, LARGEST_BATCH)

    @property
    def _awaits_a_sink(self) -> bool:
        unsent = bool(self._packets or self._files)
        return self._window.acknowledged_by_all < (self.generation if unsent else self._data_before)

    def _gathering(self, now: float) -> float:
        if len(self._packets) >= self.precoder.room or self.in_flight < _GATHER_FROM:
            return 0.0
        return max(self._packets.oldest + _GATHER_SECONDS - now, 0.0)

    def _take(self, now: float) -> tuple[Precoder, Array] | None:
        room = self._room
        if room <= 0:
            return None
        self._packets_turn = not (self._packets_turn and self._files)
        if self._packets and not self._gathering(now) and self._packets_turn:
            return self._take_packets(room)
        return self._take_from_a_file(room, now)

    def _take_packets(self, room: int) -> tuple[Precoder, Array]:
        """Padding costs goodput, so packets are kept within blocks only while generations are being lost."""
        return self._packets.take(self.precoder, room, aligned=self._window.network.lossy or self._window.losing)

    def _take_from_a_file(self, room: int, now: float) -> tuple[Precoder, Array] | None:
        while self._files:
            file = self._files.popleft()
            if not file.wanted:
                continue
            try:
                precoder, packed = file.take(self.precoder, room, now)
            except OSError as error:
                file.error = error.strerror or str(error)
                file.wanted.clear()
                continue
            file.sent_before = self.generation + len(packed)
            if file.wanted:
                self._files.append(file)
            return precoder, packed
        return None

    def _encode_data(self, precoder: Precoder, packed: Array) -> list[Outgoing]:
        self._data_before = self.generation + len(packed)
        self._prober.sent_data()
        return self._encode(precoder, packed)

    def _encode(self, precoder: Precoder, packed: Array) -> list[Outgoing]:
        count, rate = len(packed), precoder.mode.rate
        symbols, length = self._code.symbols, self._code.wire.payload_bytes
        generations = range(self.generation, self.generation + count)
        self.generation += count
        blocks.seal(packed, generations)
        message = symbols.from_message(packed, rate * length).reshape(count, rate, length)
        inputs = list(message.swapaxes(0, 1))
        if precoder.keys:
            inputs += list(fresh_keys(symbols, precoder.keys, count, length))
        wire = self._code.wire
        headers = wire.headers(precoder.mode, self.run, generations, self._code.kind)
        if self._coefficients is not None:
            headers = self._with_coefficients(headers)
        frames = coded_frames(headers, precoder.matrix, inputs, length)
        return [
            Outgoing(port, multiplexed(wire, frames[lanes.start : lanes.stop], precoder.mode, self.run, generations))
            for port, lanes in enumerate(self._lanes)
        ]

    def _with_coefficients(self, headers: Array) -> Array:
        """For each lane of the outputs."""
        assert self._coefficients is not None
        code, shape = self._code, (len(self._coefficients), len(headers))
        parts = headers[None], code.coefficient_counts[None, None], code.symbols.to_wire(self._coefficients)[:, None]
        return np.concatenate([np.broadcast_to(part, (*shape, part.shape[2])) for part in parts], axis=2)
