"""Everything that a user's process can ask of the controller, and the replies."""

from typing import Any

from msgspec import Struct

from slnc.algebra.mode import Mode
from slnc.controller.emulation.events import Event
from slnc.controller.emulation.settings import Settings
from slnc.controller.emulation.status import DownReport, EdgeReport, Status
from slnc.controller.errors import EmulationError, InputError, VerificationError
from slnc.controller.options import LinkOptions
from slnc.node_agent.protocol.messages import Extent
from slnc.node_agent.protocol.rpc import Errors, Request

ERRORS = Errors((InputError, VerificationError, EmulationError), bad_request=InputError, bug=EmulationError)
MAX_REQUEST_BYTES = 2**23


# From the process that has started the controller


class Start(Request[None], frozen=True):
    """`plan` is the document of a plan file."""

    plan: dict[str, Any]
    settings: Settings


class Detach(Request[None], frozen=True):
    """Go on running after the launcher has hung up."""


# Queries


class GetStatus(Request[Status], frozen=True):
    pass


class GetMode(Request[Mode], frozen=True):
    """Unlike a status, it asks no agent."""


class GetPlan(Request[dict[str, Any]], frozen=True):
    pass


class GetBackend(Request[str], frozen=True):
    pass


class Time(Struct, frozen=True):
    """The back end's: `seconds` since the emulation came up, and the `date` that the logs would give."""

    seconds: float
    date: float


class GetTime(Request[Time], frozen=True):
    pass


class TapSite(Struct, frozen=True):
    """The `tapped` edges are heard at their heads. The `witnesses` are the source's edges, heard as they leave.

    Either way both directions are heard, through the back end's `probes`. A frame may take `lag` seconds longer than
    on ideal links.
    """

    tapped: list[str]
    witnesses: list[str]
    backend: str
    probes: Any
    emulation: int
    mtu: int
    window: int
    lag: float
    log_dir: str


class GetTapSite(Request[TapSite], frozen=True):
    edges: list[str]


class TapStart(Struct, frozen=True):
    """The logs know a tap by its date, `since`, which no other has. `generation` is the source's run and next
    generation, if it answers."""

    since: float
    generation: tuple[int, int] | None


# Changes


class StartTap(Request[TapStart], frozen=True):
    edges: list[str]
    nodes: list[str]


class EndTap(Request[None], frozen=True):
    since: float


class Inject(Request[None], frozen=True):
    """The attachment is the frame."""

    edge: str


class Switched(Struct, frozen=True):
    """`held_level` is the least level at which what is accepted from now on will leave."""

    mode: Mode
    held_level: int


class SwitchMode(Request[Switched], frozen=True):
    rate: int | None
    level: int | None


class Step(Struct, frozen=True, array_like=True):
    """`settings` are checked values of a `Link`, but a `bw` of 0 is an outage."""

    seconds: float
    settings: dict[str, Any]


class Trace(Struct, frozen=True):
    """With a `period`, its steps repeat for ever. One without steps only ends an earlier trace."""

    name: str = ""
    steps: list[Step] = []
    period: float | None = None

    @property
    def most_repair(self) -> int:
        return max((int(step.settings.get("repair", 0)) for step in self.steps), default=0)


class ChangeLink(Request[list[EdgeReport]], frozen=True):
    """`edge` may be "all". The `trace` is the one that the settings name, as it was read."""

    edge: str
    up: bool | None
    settings: LinkOptions
    trace: Trace | None = None


class Kill(Request[None], frozen=True):
    node: str


class SetTraffic(Request[None], frozen=True):
    mbit: float
    size: int


# Requests that wait for something to happen


class SendPackets(Request[None], frozen=True):
    """The attachment holds them, as `Records`."""


class SendFile(Request[dict[str, str]], frozen=True):
    path: str


class Replay(Request[tuple[int, str | None]], frozen=True):
    """Of a capture with so many `packets`. The reply is how many the source accepted, and why not all."""

    path: str
    realtime: bool
    packets: int


class Flush(Request[str | None], frozen=True):
    """The reply says what was given up on, if anything."""

    timeout: float


class GetPacketFiles(Request[list[Extent]], frozen=True):
    """Answered once a file has grown past what was `read` of it, or after the `timeout`."""

    sink: str
    read: dict[str, int]
    timeout: float


class Events(Struct, frozen=True):
    """`first` is the number of the first. It is above the one asked for if older events were forgotten."""

    first: int
    events: list[Event]


class GetEvents(Request[Events], frozen=True):
    """For those that happen by the moment `until`. Answered once there are more than were `seen`, or then."""

    seen: int
    until: float


class Sleep(Request[None], frozen=True):
    seconds: float


class Down(Request[DownReport], frozen=True):
    pass


# Requests that wait in the background


class InTheBackground(Request[None], frozen=True):
    """Answered at once. If the `job` fails, that is logged. `StopBackgroundJobs` ends the replays among them."""

    job: SendFile | Replay


class StopBackgroundJobs(Request[None], frozen=True):
    pass


class AwaitAnEvent(Request[int], frozen=True):
    """Answered once anything has happened since the reply `seen`, or after the `timeout`."""

    seen: int
    timeout: float


class KeepTap(Request[None], frozen=True):
    """Never answered. The tap counts as ended when this connection closes, as it does if its user's process dies."""

    since: float


class AwaitTheEnd(Request[None], frozen=True):
    """Never answered: the connection closes when the emulation ends."""


Query = GetStatus | GetMode | GetPlan | GetBackend | GetTime | GetTapSite
Change = SwitchMode | ChangeLink | Kill | SetTraffic | StartTap | EndTap | Inject
Waiting = SendPackets | SendFile | Replay | Flush | GetPacketFiles | GetEvents
Background = InTheBackground | StopBackgroundJobs | AwaitAnEvent | KeepTap | AwaitTheEnd
ControlRequest = Query | Change | Waiting | Sleep | Down | Background
