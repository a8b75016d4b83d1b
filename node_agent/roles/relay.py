"""The relay: one fixed kernel, whatever the mode. No sockets and no clock in here.

An output leaves once, and only when every input with a nonzero coefficient for it has arrived. Taking
a lost input as zero would change the code, and could strip the key off the message.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from slnc.algebra.field import Array, Field
from slnc.algebra.linear import awaited_inputs
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import PAYLOAD_START, FrameBatch, Outgoing, coded_frames
from slnc.node_agent.roles.inbox import Inbox


@dataclass
class _Group:
    """Outputs that wait for the same inputs. Equal outputs share a column of `matrix`.

    `matrix` is None when they all repeat their one input, whose frame then goes on as it is.
    """

    inputs: list[int]
    matrix: RegionMatrix | None
    column_of_port: dict[int, int]
    unused: int = 0  # input frames that have gone into no output


def _groups(field: Field, kernel: Array) -> Iterator[_Group]:
    needs = awaited_inputs(kernel)
    ports_by_inputs = defaultdict(list)
    for port, needed in enumerate(needs.T):
        ports_by_inputs[tuple(np.flatnonzero(needed).tolist())].append(port)
    for inputs, ports in ports_by_inputs.items():
        columns: dict[tuple[int, ...], int] = {}
        column_of_port = {}
        for port in ports:
            coefficients = tuple(kernel[inputs, port].tolist())
            column_of_port[port] = columns.setdefault(coefficients, len(columns))
        only_repeats = list(columns) == [(1,)]
        matrix = None if only_repeats else RegionMatrix(field, np.array(list(columns)).T)
        yield _Group(list(inputs), matrix, column_of_port)


class Relay:
    def __init__(self, field: Field, kernel: Array, inbox: Inbox) -> None:
        self._inbox = inbox
        self._groups = list(_groups(field, kernel))
        self.partners: dict[int, set[int]] = {}  # for each input that is joined with others, all of those
        for group in self._groups:
            for port in group.inputs if len(group.inputs) > 1 else ():
                self.partners.setdefault(port, set()).update(group.inputs)

    def forward(self, port: int, batch: FrameBatch) -> list[Outgoing]:
        """The frames that this new batch completes."""
        outgoing = []
        for group in self._groups:
            if group.matrix is None and group.inputs == [port]:
                frames = self._inbox.ports[port].frames(batch)
                outgoing += [Outgoing(output, frames) for output in group.column_of_port]
            elif group.matrix and port in group.inputs:
                group.unused += batch.size
                for start, stop in self._complete(group, batch.start, batch.stop):
                    group.unused -= (stop - start) * len(group.inputs)
                    outgoing += self._code(group, group.matrix, start, stop)
        return outgoing

    @property
    def waiting(self) -> int:
        """Input frames whose missing partner may yet come."""
        total = 0
        for group in self._groups:
            ports = [self._inbox.ports[port] for port in group.inputs]
            slowest = min(port.reached for port in ports)
            total += sum(batch.size for port in ports for batch in port.within(slowest, port.reached))
        return total

    @property
    def incomplete(self) -> int:
        """Input frames that were held back because a partner was lost."""
        return sum(group.unused for group in self._groups) - self.waiting

    def _complete(self, group: _Group, start: int, stop: int) -> list[tuple[int, int]]:
        spans = [(start, stop)]
        for port in group.inputs:
            holder = self._inbox.ports[port]
            spans = [(held.start, held.stop) for span in spans for held in holder.within(*span)]
        return spans

    def _code(self, group: _Group, matrix: RegionMatrix, start: int, stop: int) -> list[Outgoing]:
        ports = [self._inbox.ports[port] for port in group.inputs]
        inputs = [port.frames(next(port.within(start, stop))) for port in ports]
        payloads = [frames[:, PAYLOAD_START:] for frames in inputs]
        headers = inputs[0][:, :PAYLOAD_START]
        frames = coded_frames(headers, matrix, payloads, length=payloads[0].shape[1])
        return [Outgoing(port, frames[column]) for port, column in group.column_of_port.items()]
