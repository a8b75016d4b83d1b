"""The relay: one fixed kernel, whatever the mode. No sockets and no clock in here.

An output leaves once, and only when every input with a nonzero coefficient for it has arrived. Taking
a lost input as zero would change the code, and could strip the key off the message.
"""

from dataclasses import dataclass

import numpy as np

from .field import Array, Field
from .inbox import Inbox
from .regions import RegionMatrix
from .wire import PAYLOAD_START, Outgoing, coded_frames


def awaited_inputs(kernel: Array) -> Array:
    """Which inputs each output waits for. An output of zeros takes its cue from the first."""
    needs = kernel != 0
    needs[0] |= ~needs.any(axis=0)
    return needs


@dataclass
class _Group:
    """Outputs that wait for the same inputs. Equal outputs share a column of `matrix`.

    `matrix` is None when they all repeat their one input, whose frame then goes on as it is.
    """

    inputs: Array
    matrix: RegionMatrix | None
    column_of_port: dict[int, int]


class Relay:
    def __init__(self, field: Field, kernel: Array, inbox: Inbox) -> None:
        self._inbox, self._run = inbox, inbox.run
        needs = awaited_inputs(kernel)
        self._groups = []
        for inputs in np.unique(needs.T, axis=0):
            ports = np.flatnonzero((inputs == needs.T).all(axis=1))
            columns, places = np.unique(kernel[:, ports], axis=1, return_inverse=True)
            column_of_port = dict(zip(ports.tolist(), places.ravel().tolist(), strict=True))
            matrix = None if columns[inputs].tolist() == [[1]] else RegionMatrix(field, columns)
            self._groups.append(_Group(np.flatnonzero(inputs), matrix, column_of_port))
        self._sent = np.full((len(self._groups), inbox.slots), -1)
        self._finished = 0

    def forward(self, generations: Array) -> list[Outgoing]:
        """The frames that can leave, now that these generations have gained an input."""
        inbox = self._inbox
        if inbox.run != self._run:
            self._run, self._sent[:] = inbox.run, -1
        slots = generations % inbox.slots
        have, unsent = inbox.have(slots), self._sent.take(slots, axis=1) != generations
        open_before = np.count_nonzero(unsent.any(axis=0))
        outgoing = []
        for group, sent, waiting in zip(self._groups, self._sent, unsent, strict=True):
            ready = waiting.copy()
            for port in group.inputs:
                ready &= have[:, port]
            if len(ready_slots := slots[ready]):
                sent[ready_slots], waiting[ready] = generations[ready], False
                outgoing += self._code(group, inbox.rows(ready_slots))
        self._finished += int(open_before - np.count_nonzero(unsent.any(axis=0)))
        return outgoing

    def _code(self, group: _Group, rows: Array) -> list[Outgoing]:
        inbox, first = self._inbox, rows[:, group.inputs[0]].copy()
        if group.matrix is None:
            return [Outgoing(port, inbox.frames, first) for port in group.column_of_port]
        frames = coded_frames(inbox.frames[first, :PAYLOAD_START], group.matrix, inbox.payloads, rows)
        return [Outgoing(port, frames[:, at], np.arange(len(rows))) for port, at in group.column_of_port.items()]

    @property
    def waiting(self) -> int:
        """Generations with an output unsent, whose missing input may yet come."""
        generation = self._inbox.generation
        unsent = (self._sent != generation).any(axis=0)
        return int(np.count_nonzero(unsent & (generation >= self._inbox.reached.min())))

    @property
    def incomplete(self) -> int:
        """Generations with an output that was held back because an input was lost."""
        return self._inbox.opened - self._finished - self.waiting
