"""Everything that a worker can be asked, its replies, and the notifications that it sends unasked.

A worker is slnc's process on one machine of a cluster. It does there what the controller does by itself on one machine.
"""

from msgspec import Struct

from slnc.controller.backends.mininet.hosts import HostRequest
from slnc.controller.backends.mininet.machine import AgentSpec
from slnc.controller.emulation.backend import ProcessState
from slnc.node_agent.protocol.rpc import Request

PIECE_BYTES = 2**18  # of a file, so that no request waits long behind one
SILENCE_SECONDS = 20  # after which a worker takes its controller for dead


class Facts(Struct, frozen=True):
    """Two names of one machine give one `identity`. A failure is None where the thing works."""

    identity: str
    free_bytes: int
    programs_failure: str | None
    namespaces_failure: str | None
    shaping_failure: str | None
    tun_failure: str | None
    has_fast_path: bool


class Describe(Request[Facts], frozen=True):
    pass


class Tunnel(Struct, frozen=True):
    address: str
    identifier: int


class OpenTunnels(Request[None], frozen=True):
    """Make a VXLAN device to each of these machines."""

    tunnels: dict[str, Tunnel]


class SendTestFrames(Request[None], frozen=True):
    """Send a frame for each of these MTUs through each device."""

    mtus: list[int]


class ReadTestFrames(Request[dict[str, int]], frozen=True):
    """By machine: the largest MTU whose frame has come from it, or 0."""


class Begin(Request[str], frozen=True):
    """Get ready for agents in this field. The reply is the worker's own folder, with `folders` numbered ones in it."""

    order: int
    polynomial: int | None
    has_the_source: bool
    folders: int


class Spawn(Request[int], frozen=True):
    """Start an agent, and pass its connections on under these numbers. The reply is its process id."""

    spec: AgentSpec
    connections: list[int]


class Forward(Request[None], frozen=True):
    """The attachment is for the agent on this connection. Without one, hang up on it."""

    connection: int


class Signal(Request[None], frozen=True):
    """To the node's latest agent."""

    node: str
    number: int


class Acknowledge(Request[None], frozen=True):
    """The attachment holds acknowledgements from other machines, for the source."""


class ReadClock(Request[float], frozen=True):
    """The monotonic one."""


class GetProcessStates(Request[dict[str, ProcessState]], frozen=True):
    """Of each node's agent. A notification of all ledgers comes first."""


class Piece(Struct, frozen=True):
    """Of a log or a capture in a numbered folder. Whatever the file had from `position` on no longer holds."""

    folder: int
    name: str
    position: int
    size: int


class Collected(Struct, frozen=True):
    """The attachment holds the pieces, one after the other."""

    pieces: list[Piece]
    bytes_left: int


class GetFinished(Request[list[tuple[int, str]]], frozen=True):
    """Once the agents have ended: the numbered folder and the name of each capture that is complete."""


class Collect(Request[Collected], frozen=True):
    """More of what was written and not yet collected. Only `afresh` does the worker look for new writes."""

    afresh: bool


class ReadFile(Request[None], frozen=True):
    """The reply's attachment is a piece of it, and empty at its end."""

    path: str
    position: int


class WriteFile(Request[int], frozen=True):
    """The attachment goes to that position. The reply is the file's time of change, in nanoseconds."""

    path: str
    position: int


class RemoveFile(Request[None], frozen=True):
    """With its folder, which holds nothing else."""

    path: str


class AllowProgram(Request[None], frozen=True):
    """Let the program with this token run, and pass it the signal unless that is 0. It may be attached."""

    token: str
    number: int = 0


class EndProgram(Request[None], frozen=True):
    token: str


PreflightRequest = Describe | OpenTunnels | SendTestFrames | ReadTestFrames
AgentRequest = Spawn | Forward | Signal | Acknowledge | GetProcessStates
FileRequest = Collect | GetFinished | ReadFile | WriteFile | RemoveFile
WorkerRequest = (
    PreflightRequest | Begin | HostRequest | AgentRequest | FileRequest | AllowProgram | EndProgram | ReadClock
)


class FromAgent(Struct, frozen=True, tag=True):
    """The attachment comes from the agent on this connection. Without one, the agent has ended."""

    connection: int


class Ledgers(Struct, frozen=True, tag=True):
    """An agent's goes ahead of whatever it says, so that the accounts hold all that users were told."""

    by_node: dict[str, bytes]


class Acknowledged(Struct, frozen=True, tag=True):
    """The attachment holds acknowledgements from this machine's sinks."""


Notification = FromAgent | Ledgers | Acknowledged
