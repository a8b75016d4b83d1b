"""Lines up the frames of several ports by generation, in bounded memory.

A generation is closed when every port has gone past it, or when the memory is full. A frame that comes after that is
reported as late, never dropped in silence: with the others it might have given a leak.
"""

import itertools
import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import FrameBatch
from slnc.node_agent.roles.recoding import coefficient_runs

MAX_GENERATION = 2**46  # so that a generation and its mode fit one integer
_MODES = 2**16
_OVERTAKING = 256  # generations by which a frame may come behind its neighbours, as one that is rebuilt does
_STEP_BYTES = 2**22  # of one port, at a time
_PIECE_OVERHEAD_BYTES = 500
Run = tuple[int, int]  # which emulation, by order of appearance, and which run of its source

_OVERTAKEN_SECONDS, _SILENT_PORT_SECONDS = 0.05, 0.6

# For each port: whether its frame was caught. Where relays recode, a frame that was stands as its coefficients.
Caught = tuple[bool | bytes, ...]


class Group(NamedTuple):
    """Those `rows` of a batch that were caught on the same ports, and each port's payloads for them."""

    rows: Array
    have: Caught
    payloads: list[Array | None]


class Batch(NamedTuple):
    """Rising generations of one run and one mode."""

    run: Run
    mode: Mode
    generations: Array
    groups: list[Group]


class _Piece(NamedTuple):
    start: int
    mode: Mode
    payloads: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.payloads)

    @property
    def size(self) -> int:
        return self.payloads.size + _PIECE_OVERHEAD_BYTES


@dataclass
class _Pending:
    by_port: list[list[_Piece]]
    closed_before: int = 0

    def first_generation(self) -> int | None:
        return min((piece.start for pieces in self.by_port for piece in pieces), default=None)


class Aligner:
    """`late` counts frames by port. `contradicted` is set once a port has two different frames for a generation.

    Nothing more is waited for before `settled`, which is a place as in `reached`.
    """

    def __init__(self, ports: int, payload_bytes: int, most_bytes: int) -> None:
        self._ports, self._payload_bytes, self._most_bytes = ports, payload_bytes, most_bytes
        self._runs: dict[Run, _Pending] = {}
        self._bytes = 0
        self.reached: list[tuple[float, ...]] = [(-1, 0, 0)] * ports  # a run, then one past a generation
        self.settled: tuple[float, ...] = (-1, 0, 0)
        self.late = [0] * ports
        self.contradicted = False

    def add(self, port: int, run: Run, batch: FrameBatch, payloads: Array) -> None:
        """The payloads are kept, not copied."""
        pending = self._runs.setdefault(run, _Pending([[] for _ in range(self._ports)]))
        late = min(max(pending.closed_before - batch.start, 0), batch.size)
        self.late[port] += late
        if late < batch.size:
            piece = _Piece(batch.start + late, batch.mode, payloads[late:])
            pending.by_port[port].append(piece)
            self._bytes += piece.size
        self.reached[port] = max(self.reached[port], (*run, batch.stop))

    def end(self, port: int) -> None:
        """Nothing more will come on it."""
        self.reached[port] = (math.inf,)

    def settle_what_is_complete(self) -> None:
        """Wait no longer for the oldest generations that every port has. Only a duplicate could still come."""
        for run, pending in sorted(self._runs.items()):
            if (first := pending.first_generation()) is not None:
                stop = min(_without_a_gap(pieces, first) for pieces in pending.by_port)
                self.settled = max(self.settled, (*run, stop))
                return

    def waiting_modes(self, ports: int) -> set[Mode]:
        """Of the frames of the first so many ports that are not closed yet."""
        by_port = (pieces for pending in self._runs.values() for pieces in pending.by_port[:ports])
        return {piece.mode for pieces in by_port for piece in pieces}

    def closed(self) -> Iterator[Batch]:
        """Close whatever can be, a step at a time."""
        for run, pending in sorted(self._runs.items()):
            while (first := pending.first_generation()) is not None:
                limit = first + 1 + _STEP_BYTES // self._payload_bytes
                if self._bytes <= self._most_bytes:
                    limit = min(limit, self._passed_by_all(run))
                if limit <= first:
                    break
                yield from self._close(run, pending, limit)

    def _passed_by_all(self, run: Run) -> int:
        def passed(place: tuple[float, ...], margin: int) -> int:
            if place[:2] == run:
                return int(place[2]) - margin
            return MAX_GENERATION if place > run else 0

        return max(passed(min(self.reached), _OVERTAKING), passed(self.settled, 0))

    def _close(self, run: Run, pending: _Pending, limit: int) -> Iterator[Batch]:
        keys_by_port, payloads_by_port = zip(*(self._take(pieces, limit) for pieces in pending.by_port), strict=True)
        keys = np.unique(np.concatenate(keys_by_port))
        generations, modes = np.divmod(keys, _MODES)
        pending.closed_before = int(generations[-1]) + 1

        places = np.full((len(keys), self._ports), -1)  # of each generation among each port's payloads
        for port, own_keys in enumerate(keys_by_port):
            places[np.searchsorted(keys, own_keys), port] = np.arange(len(own_keys))
        mode_changes = np.flatnonzero(np.diff(modes)) + 1
        for rows in np.split(np.arange(len(keys)), mode_changes):
            mode = Mode(*divmod(int(modes[rows[0]]), 256))
            yield Batch(run, mode, generations[rows], list(_groups(places[rows], payloads_by_port)))

    def _take(self, pieces: list[_Piece], limit: int) -> tuple[Array, Array]:
        """Remove what is below the limit. Returns its keys, rising and each once, and their payloads."""
        taken = [
            piece._replace(payloads=piece.payloads[: limit - piece.start]) for piece in pieces if piece.start < limit
        ]
        self._bytes -= sum(piece.size for piece in pieces)
        pieces[:] = [_from(piece, limit) for piece in pieces if piece.stop > limit]
        self._bytes += sum(piece.size for piece in pieces)
        if not taken:
            return np.empty(0, np.int64), np.empty((0, self._payload_bytes), np.uint8)

        keys = np.concatenate([_keys(piece) for piece in taken])
        payloads = np.concatenate([piece.payloads for piece in taken])
        if (np.diff(keys) > 0).all():
            return keys, payloads
        distinct, firsts, twins = np.unique(keys, return_index=True, return_inverse=True)
        self.contradicted |= not np.array_equal(payloads, payloads[firsts[twins]])
        return distinct, payloads[firsts]


def _without_a_gap(pieces: list[_Piece], start: int) -> int:
    """The first generation from `start` on that they lack."""
    for piece in sorted(pieces, key=lambda piece: piece.start):
        if piece.start <= start:
            start = max(start, piece.stop)
    return start


def _from(piece: _Piece, generation: int) -> _Piece:
    if piece.start >= generation:
        return piece
    return _Piece(generation, piece.mode, piece.payloads[generation - piece.start :])


def _keys(piece: _Piece) -> Array:
    return np.arange(piece.start, piece.stop) * _MODES + piece.mode.rate * 256 + piece.mode.level


def _groups(places: Array, payloads_by_port: tuple[Array, ...]) -> Iterator[Group]:
    caught = places >= 0
    if (caught == caught[0]).all():  # as nearly always
        patterns, pattern_of_row = caught[:1], np.zeros(len(caught), int)
    else:
        patterns, pattern_of_row = np.unique(caught, axis=0, return_inverse=True)
    for number, have in enumerate(patterns.tolist()):
        rows = np.flatnonzero(pattern_of_row == number)
        payloads = [
            _select(own, places[rows, port]) if have[port] else None for port, own in enumerate(payloads_by_port)
        ]
        yield Group(rows, tuple(have), payloads)


def _select(payloads: Array, rising: Array) -> Array:
    """Without a copy where the rows are neighbours."""
    are_neighbours = rising[-1] - rising[0] + 1 == len(rising)
    return payloads[rising[0] : rising[-1] + 1] if are_neighbours else payloads[rising]


def by_coefficients(batch: Batch, coefficient_bytes: int) -> Batch:
    """With groups whose frames have the same coefficients too, and with only the symbols as their payloads."""
    groups = []
    for rows, _, bodies in batch.groups:
        for start, stop in itertools.pairwise([0, *coefficient_runs(bodies, coefficient_bytes), len(rows)]):
            have = tuple(each is not None and each[start, :coefficient_bytes].tobytes() for each in bodies)
            payloads = [None if each is None else each[start:stop, coefficient_bytes:] for each in bodies]
            groups.append(Group(rows[start:stop], have, payloads))
    return batch._replace(groups=groups)


def solve(batch: Batch, solvers: list[RegionMatrix | None]) -> tuple[Array, Array] | None:
    """Apply each group's matrix, where it has one. Returns those rows of the batch, rising, and their results."""
    solved = [
        (group.rows, solver.product(group.payloads))
        for group, solver in zip(batch.groups, solvers, strict=True)
        if solver
    ]
    if len(solved) < 2:
        return solved[0] if solved else None
    rows, results = (np.concatenate(parts) for parts in zip(*solved, strict=True))
    order = rows.argsort()
    return rows[order], results[order]


class _Look(NamedTuple):
    moment: float
    slowest: tuple[float, ...]
    fastest: tuple[float, ...]


class OverdueTimer:
    """For a tap that is watched while it listens: stops waiting for frames once they are overdue.

    A tap by itself holds the last generations back until it stops, in case one was overtaken. A frame that comes after
    all is counted as missed, so this can make a verdict unknown, and never wrong.
    """

    def __init__(self, aligner: Aligner, lag: float) -> None:
        self._aligner, self._lag = aligner, lag
        self._looks: deque[_Look] = deque()

    def look(self, now: float) -> None:
        aligner = self._aligner
        self._looks.append(_Look(now, min(aligner.reached), max(aligner.reached)))
        passed = [look.slowest for look in self._looks if now - look.moment > _OVERTAKEN_SECONDS]
        while now - self._looks[0].moment > _SILENT_PORT_SECONDS + self._lag:
            passed.append(self._looks.popleft().fastest)
        aligner.settled = max([aligner.settled, *passed])
