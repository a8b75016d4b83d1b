"""Everything that a user's process can ask of the daemon, and the replies.

Each request gets any number of `PROGRESS` parcels, and then one `RESULT` or one `FAILURE`.
"""

import enum
from typing import Any, Literal

from msgspec import Struct

from slnc.algebra.mode import Mode
from slnc.controller.emulation.settings import Login, Settings
from slnc.controller.emulation.status import DownReport, EdgeReport, Status
from slnc.controller.errors import EmulationError, InputError, VerificationError
from slnc.node_agent.protocol.messages import Extent
from slnc.node_agent.protocol.rpc import Question

MAX_REQUEST_BYTES = 2**22


class Answer(enum.IntEnum):
    """A parcel's number, on the way from the daemon."""

    RESULT = 1
    PROGRESS = 2
    FAILURE = 3


class Failure(Struct, frozen=True):
    cause: Literal["input", "verification", "emulation"]
    message: str

    def as_error(self) -> Exception:
        kinds = {"input": InputError, "verification": VerificationError, "emulation": EmulationError}
        return kinds[self.cause](self.message)


class Start(Question[None], frozen=True):
    """The launcher's only request. `plan` is the document of a plan file."""

    plan: dict[str, Any]
    settings: Settings


class GetStatus(Question[Status], frozen=True):
    pass


class GetMode(Question[Mode], frozen=True):
    """Unlike a status, it asks no agent."""


class Switched(Struct, frozen=True):
    """`held_level` is the least level at which what is accepted from now on will leave."""

    mode: Mode
    held_level: int


class SwitchMode(Question[Switched], frozen=True):
    rate: int | None
    level: int | None


class SendPackets(Question[None], frozen=True):
    """The attachment holds them, as `Records`."""


class SendFile(Question[dict[str, str]], frozen=True):
    path: str


class SetTraffic(Question[None], frozen=True):
    mbit: float
    size: int


class Flush(Question[str | None], frozen=True):
    """The reply says what was given up on, if anything."""

    timeout: float


class GetPacketFiles(Question[list[Extent]], frozen=True):
    sink: str


class ChangeLink(Question[list[EdgeReport]], frozen=True):
    """`edge` may be "all"."""

    edge: str
    up: bool | None
    settings: dict[str, float | str | list[float | str]]


class Kill(Question[None], frozen=True):
    node: str


class Host(Struct, frozen=True):
    """With a `login` it is on that machine, where the worker keeps its files in `folder`."""

    pid: int
    borrowed: bool
    login: Login | None = None
    folder: str = ""


class GetHost(Question[Host], frozen=True):
    node: str


class HoldProgram(Question[None], frozen=True):
    """The program with this token may run on a machine of a cluster while this waits. Only a failure answers it."""

    node: str
    token: str


class SignalProgram(Question[None], frozen=True):
    """The first has the number 0, and the `Program` as its attachment."""

    node: str
    token: str
    number: int


class Probe(Struct, frozen=True):
    """Where an edge can be heard: an interface on the host with this process id, on the `login`'s machine if any."""

    edge: str
    host_pid: int
    interface: str
    login: Login | None = None


class TapSite(Struct, frozen=True):
    """Tapped edges are heard at their heads. The `witnesses` are the source's edges, heard as they leave.

    Either way both directions are heard. A frame may take `lag` seconds longer than on ideal links.
    """

    tapped: list[Probe]
    witnesses: list[Probe]
    emulation: int
    mtu: int
    window: int
    lag: float
    log_dir: str


class GetTapSite(Question[TapSite], frozen=True):
    edges: list[str]


class GetNextGeneration(Question[tuple[int, int] | None], frozen=True):
    """The source's run and next generation, if it answers."""


class GetPlan(Question[dict[str, Any]], frozen=True):
    pass


class AwaitAnEvent(Question[int], frozen=True):
    """Answered once more than `seen` events are logged, or after `timeout` seconds, with their number."""

    seen: int
    timeout: float


class AwaitTheEnd(Question[None], frozen=True):
    """Never answered: the connection closes when the emulation ends."""


class Down(Question[DownReport], frozen=True):
    pass


TrafficRequest = SendPackets | SendFile | SetTraffic | Flush
Lookup = GetStatus | GetMode | GetPacketFiles | GetHost | GetTapSite | GetNextGeneration | GetPlan
ProgramRequest = HoldProgram | SignalProgram
Request = TrafficRequest | Lookup | ProgramRequest | SwitchMode | ChangeLink | Kill | AwaitAnEvent | AwaitTheEnd | Down
