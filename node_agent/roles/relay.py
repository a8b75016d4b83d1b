"""The relay: one fixed kernel, whatever the mode. No sockets and no clock in here.

An output leaves once, and only when every input with a nonzero coefficient for it has arrived. Taking
a lost input as zero would change the code, and could strip the key off the message. The lanes of a link
leave together, so they wait for all that any of them needs.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from slnc.algebra.field import Array, Field
from slnc.algebra.linear import awaited_inputs
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.wire import PAYLOAD_START, FrameBatch, Outgoing, coded_frames
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.lanes import lane_ranges, multiplexed


@dataclass
class _Group:
    """Output ports that wait for the same input ports. Equal outputs share a column of `matrix`.

    `matrix` is None when they all repeat their one input, whose frames then go on as they are.
    """

    inputs: list[int]
    matrix: RegionMatrix | None
    columns_of_port: dict[int, list[int]]  # one for each lane
    unused: int = 0  # input frames that have gone into no output


def _groups(field: Field, kernel: Array, input_lanes: Sequence[int], output_lanes: Sequence[int]) -> Iterator[_Group]:
    rows_of, columns_of = lane_ranges(input_lanes), lane_ranges(output_lanes)
    is_used = np.array([[kernel[np.ix_(rows, columns)].any() for columns in columns_of] for rows in rows_of])
    ports_by_inputs = defaultdict(list)
    for port, needed in enumerate(awaited_inputs(is_used).T):
        ports_by_inputs[tuple(np.flatnonzero(needed).tolist())].append(port)
    for inputs, ports in ports_by_inputs.items():
        part = kernel[[row for port in inputs for row in rows_of[port]]]
        distinct: dict[tuple[int, ...], int] = {}
        columns_of_port = {
            port: [distinct.setdefault(tuple(column), len(distinct)) for column in part.T[columns_of[port]].tolist()]
            for port in ports
        }
        is_a_copy = (np.array_equal(part[:, columns_of[port]], np.eye(len(part))) for port in ports)
        only_repeats = len(inputs) == 1 and all(is_a_copy)
        matrix = None if only_repeats else RegionMatrix(field, np.array(list(distinct)).T)
        yield _Group(list(inputs), matrix, columns_of_port)


class Relay:
    """`output_lanes` has the number of each output's lanes; by default each has one."""

    def __init__(self, field: Field, kernel: Array, inbox: Inbox, output_lanes: Sequence[int] = ()) -> None:
        self._inbox = inbox
        self._groups = list(_groups(field, kernel, inbox.lanes, output_lanes or [1] * kernel.shape[1]))
        self.partners: dict[int, set[int]] = {}  # for each input that is joined with others, all of those
        for group in self._groups:
            for port in group.inputs if len(group.inputs) > 1 else ():
                self.partners.setdefault(port, set()).update(group.inputs)

    def forward(self, port: int, batch: FrameBatch) -> list[Outgoing]:
        """The frames that this new batch completes."""
        outgoing = []
        for group in self._groups:
            if group.matrix is None and group.inputs == [port]:
                frames = self._inbox.ports[port].frames(batch).reshape(-1, self._inbox.wire.frame_bytes)
                outgoing += [Outgoing(output, frames) for output in group.columns_of_port]
            elif group.matrix and port in group.inputs:
                group.unused += batch.size
                for start, stop in self._complete(group, batch.start, batch.stop):
                    group.unused -= (stop - start) * len(group.inputs)
                    outgoing += self._code(group, group.matrix, start, stop)
        return outgoing

    @property
    def is_one_product(self) -> bool:
        """Whether every output waits for every input."""
        return [group.inputs for group in self._groups] == [list(range(len(self._inbox.ports)))]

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
        batches = [next(port.within(start, stop)) for port in ports]
        payloads = [lane for port, batch in zip(ports, batches, strict=True) for lane in port.payloads(batch)]
        wire, mode, run, generations = self._inbox.wire, batches[0].mode, batches[0].run, range(start, stop)
        if ports[0].lanes == 1:
            headers = ports[0].frames(batches[0])[:, :PAYLOAD_START]
        else:
            headers = wire.headers(mode, run, generations)
        frames = coded_frames(headers, matrix, payloads, wire.payload_bytes)
        by_port = (frames[lanes] if lanes[1:] else frames[lanes[0], None] for lanes in group.columns_of_port.values())
        return [
            Outgoing(port, multiplexed(wire, by_lane, mode, run, generations))
            for port, by_lane in zip(group.columns_of_port, by_port, strict=True)
        ]
