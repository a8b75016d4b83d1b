"""What a node needs of the place where it runs: a clock, ports, and a way to be woken.

Linux is one host (linux/agent.py), and a simulator is another. Each node has a `Host` of its own, and reaches
everything but its files through it. No call blocks, but that of a `SteadyLoop`.

A host calls `node.step(now)` once at the start, and then whenever

- the wait that the last step returned is over;
- a frame arrives on an input while `wake_on_frames` is on;
- it has passed the node a request, or called one of the node's callbacks.

It calls neither `step` nor a callback from inside a call that the node made. Extra steps do no harm. In virtual time,
let each wait end a nanosecond late, or rounding may leave a timer just short and cost it another period.

The sending node applies a link's queue limit, loss and corruption. The host applies its bandwidth in the `Output`,
and its delay in the `Input` or `ReverseInput`, by `link_model.delay_of` and without reordering. It discards frames
addressed to `LOST_ADDRESS` once they have taken their bandwidth, so that no input sees them.
"""

import abc
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from slnc.algebra.field import Array
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.ledger import SinkLedger, SourceLedger
from slnc.node_agent.protocol.messages import Clocks, LinkParameters, Notice
from slnc.node_agent.protocol.wire import CodeFormat, Received
from slnc.node_agent.roles.ring import Ring

TUN_QUEUE_PACKETS = 4096  # the most that may wait in a TUN interface

Ledger = TypeVar("Ledger", SourceLedger, SinkLedger)


class Input(Ring, abc.ABC):
    """The head of an edge: a ring of the frames that have arrived. A frame is *due* once its delay is over.

    The node sets `link`. To keep the frames in memory, inherit from `MemoryRing` and from this, in that order.
    """

    link = LinkParameters()

    @abc.abstractmethod
    def has(self, frames: int) -> bool:
        """Whether this many frames are due. Only a node that gathers batches asks for more than one."""

    @abc.abstractmethod
    def wait(self) -> float | None:
        """Seconds until the next frame is due, or None if none has arrived. Asked only while `link` is delayed."""

    @abc.abstractmethod
    def receive(self, most: int) -> Received | None:
        """Put the due frames in the ring and return them: at most `most`, and at most `room_to_the_end`."""

    @abc.abstractmethod
    def overflows(self) -> int:
        """How many frames found no room, since the last call."""

    @abc.abstractmethod
    def foreign_frames(self) -> int:
        """How many frames of other protocols came, since the last call. They never enter the ring."""


class ReverseInput(Protocol):
    """The tail of an edge, for the few frames that travel against it. The node sets `link`."""

    link: LinkParameters

    def take(self, most: int) -> list[bytes]:
        """Remove and return the frames that are due."""

    def wait(self) -> float | None:
        """Seconds until the next frame is due, or None if none has arrived."""

    def overflows(self) -> int:
        """How many frames were lost before `on_arrival` could see them, since the last call."""

    def drain(self) -> None:
        """Call `on_arrival` now with the frames that have arrived and that it has not seen."""


class Output(Protocol):
    """The sending end of one direction of an edge. `sent` counts the frames that the link has taken."""

    sent: int

    @property
    def is_idle(self) -> bool:
        """Whether no frame waits, here or in the link's queue."""

    def send(self, frames: Array) -> None:
        """Send the rows, of which there may be none. They are only lent: copy what must outlast the call.

        A frame that a user injects may be of any size and protocol.
        Frames that the link cannot take yet wait here, and the host sends them as soon as it can.
        """

    def hold(self, is_held: bool) -> None:
        """While the output is held, all frames wait here."""


class Forwarded(NamedTuple):
    """If the loop ended on something that `is_unusual`, the role must take the next frames."""

    generations: int
    is_unusual: bool


class SteadyLoop(Protocol):
    """Does the work of a relay whose outputs all need all of its inputs, for as long as that is routine."""

    def run(self, header: bytes) -> Forwarded:
        """Code and send the generation with this header and those after it, while each is next on every input.

        It waits for them, and returns as soon as the host has anything else for the node. The rings keep no frame.
        """


class Tun(Protocol):
    """The IP interface of the programs on a source or a sink."""

    def watch(self, on_packets: Callable[[], None]) -> None:
        """Call this whenever there are packets to read."""

    def read(self, most: int) -> list[bytes]:
        """Of the next `most` packets that programs have sent, those that can reach someone."""

    def offer(self, packet: memoryview) -> bool:
        """Give the packet to this host's programs if it is for them, and say whether it was."""

    def overflows(self) -> int:
        """How many packets found the interface's queue full, since the last call."""


class Host(Protocol):
    """Ports are numbered as in the node's `Ports`, and each is opened once at most.

    `clocks` gives the source's clock and its error, or is None where that is this host's clock. It starts as in
    `Configure`, and the node replaces it on `SetClocks`.

    If the host `gathers_batches`, a busy node lets frames wait, to save processor time. Otherwise it takes each frame
    in the first step in which it is due.

    Wherever a counter `dropped` is passed, the host adds what it drops there, by reason.
    """

    clocks: Clocks | None
    gathers_batches: bool

    def now(self) -> float:
        """Seconds on a monotonic clock, which is never negative."""

    def date(self) -> float:
        """Seconds since 1970 on the controller's clock, so that all logs and captures have one time."""

    def busy_seconds(self) -> float:
        """For how long the node has used a processor, or waited for one."""

    def ledger(self, kind: type[Ledger]) -> Ledger:
        """The source's or sink's ledger. It outlives the node: one that is restarted gets the same."""

    def open_input(self, port: int, frame_bytes: int, kept: int) -> Input:
        """An input port, whose ring keeps `kept` frames."""

    def wake_on_frames(self, is_on: bool) -> None:
        """Whether a frame that arrives on an `Input` causes a step. Only a node that gathers batches turns it off."""

    def open_output(self, port: int, most: int, dropped: Counter[str]) -> Output:
        """An output port. Once `most` frames wait in it, more are dropped as "link_full"."""

    def begin_sending(self, sends: Sequence[tuple[Output, Array]]) -> None:
        """As `send` on each output, but the frames are given for good, and may leave in the background."""

    @property
    def is_sending(self) -> bool:
        """Whether some of those have yet to leave. The node gets a step when they have."""

    def open_reverse_input(
        self, port: int, on_arrival: Callable[[list[bytes]], None], dropped: Counter[str]
    ) -> ReverseInput:
        """What comes back on an output port.

        Call `on_arrival` with frames as they enter the input, which may be before they are due. The node records them,
        and then looks at the input for as long as its `wait` is not None.
        """

    def open_reverse_output(self, port: int, most: int, dropped: Counter[str]) -> Output:
        """As `open_output`, for what goes back on an input port."""

    def open_steady_loop(self, code: CodeFormat, kernel: Array) -> SteadyLoop | None:
        """Between all inputs and all outputs, which are open already. None if the host has no faster way."""

    def open_tun(self, dropped: Counter[str]) -> Tun | None:
        """The source's or sink's TUN interface, if it has one."""

    def notify(self, notice: Notice) -> None:
        """Tell the controller."""

    def send_acknowledgement(self, acknowledgement: Acknowledgement) -> bool:
        """From a sink to the source, over no edge. False means that the sink must try again later."""

    def watch_acknowledgements(self, on_arrival: Callable[[list[Acknowledgement]], None]) -> None:
        """At the source: call this with the sinks' acknowledgements as they come."""


def soonest(*waits: float | None) -> float | None:
    """The shortest of some waits, where None is for as long as it takes."""
    shortest = None
    for wait in waits:
        if wait is not None and (shortest is None or wait < shortest):
            shortest = wait
    return None if shortest is None else max(shortest, 0.0)
