"""Everything that a worker can be told, its replies, and the news that it sends unasked.

A worker is slnc's process on one machine of a cluster. It does there what the daemon does by itself on one machine.
"""

from msgspec import Struct

from slnc.controller.backends.mininet.backend import Outcome
from slnc.controller.backends.mininet.interfaces import Interface
from slnc.controller.backends.mininet.machine import AgentSpec
from slnc.controller.backends.mininet.processes import ProcessState
from slnc.controller.backends.mininet.traffic_control import Change
from slnc.node_agent.protocol.rpc import Question

GREETING = b"\0slnc is here\n"  # what comes before it is the login's chatter
PIECE_BYTES = 2**18  # of a file, so that no order waits long behind one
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


class Describe(Question[Facts], frozen=True):
    pass


class Tunnel(Struct, frozen=True):
    address: str
    identifier: int


class OpenTrials(Question[None], frozen=True):
    """Make a VXLAN device to each of these machines."""

    tunnels: dict[str, Tunnel]


class SendTrials(Question[None], frozen=True):
    """Send a frame for each of these MTUs through each device."""

    mtus: list[int]


class ReadTrials(Question[dict[str, int]], frozen=True):
    """By machine: the largest MTU whose frame has come from it, or 0."""


class Begin(Question[str], frozen=True):
    """Get ready for agents in this field. The reply is the worker's own folder, with `folders` numbered ones in it."""

    order: int
    polynomial: int | None
    has_the_source: bool
    folders: int


class Adopt(Question[None], frozen=True):
    """These hosts are the emulation's: prepare them, and end them at the end."""

    host_pids: list[int]


class MakeDevices(Question[None], frozen=True):
    commands: list[str]


class BringUp(Question[None], frozen=True):
    interfaces: list[Interface]


class ChangeInterfaces(Question[None], frozen=True):
    changes: list[Change]
    frame_bytes: int


class Run(Question[Outcome], frozen=True):
    host_pid: int
    command: list[str]
    text: str


class Spawn(Question[int], frozen=True):
    """Start an agent, and pass its lines on under these numbers. The reply is its process id."""

    seat: AgentSpec
    lines: list[int]


class Pass(Question[None], frozen=True):
    """The attachment is for the agent on this line. Without one, hang up on it."""

    line: int


class Signal(Question[None], frozen=True):
    """To the node's latest agent."""

    node: str
    number: int


class Acknowledge(Question[None], frozen=True):
    """The attachment holds acknowledgements from other machines, for the source."""


class ReadClock(Question[float], frozen=True):
    """The monotonic one."""


class GetProcessStates(Question[dict[str, ProcessState]], frozen=True):
    """Of each node's agent. News of all ledgers comes first."""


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


class GetFinished(Question[list[tuple[int, str]]], frozen=True):
    """Once the agents have ended: the numbered folder and the name of each capture that is complete."""


class Collect(Question[Collected], frozen=True):
    """More of what was written and not yet collected. Only `afresh` does the worker look for new writes."""

    afresh: bool


class ReadFile(Question[None], frozen=True):
    """The reply's attachment is a piece of it, and empty at its end."""

    path: str
    position: int


class WriteFile(Question[int], frozen=True):
    """The attachment goes to that position. The reply is the file's time of change, in nanoseconds."""

    path: str
    position: int


class RemoveFile(Question[None], frozen=True):
    """With its folder, which holds nothing else."""

    path: str


class Tether(Question[None], frozen=True):
    """Let the program with this token run, and pass it the signal unless that is 0. It may be attached."""

    token: str
    number: int = 0


class Untether(Question[None], frozen=True):
    token: str


PreflightRequest = Describe | OpenTrials | SendTrials | ReadTrials
HostRequest = Adopt | MakeDevices | BringUp | ChangeInterfaces | Run
AgentRequest = Spawn | Pass | Signal | Acknowledge | GetProcessStates
FileRequest = Collect | GetFinished | ReadFile | WriteFile | RemoveFile
Order = PreflightRequest | Begin | HostRequest | AgentRequest | FileRequest | Tether | Untether | ReadClock


class Refusal(Struct, frozen=True, tag=True):
    """In place of the reply to the order with this number."""

    number: int
    reason: str


class Heard(Struct, frozen=True, tag=True):
    """The attachment comes from the agent on this line. Without one, the agent has ended."""

    line: int


class Ledgers(Struct, frozen=True, tag=True):
    """An agent's goes ahead of whatever it says, so that the accounts hold all that users were told."""

    by_node: dict[str, bytes]


class Acknowledged(Struct, frozen=True, tag=True):
    """The attachment holds acknowledgements from this machine's sinks."""


AgentNews = Heard | Ledgers | Acknowledged
News = Refusal | AgentNews
