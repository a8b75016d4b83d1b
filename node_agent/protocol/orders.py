"""Everything that the controller can tell an agent, and the replies.

`Configure` is the only order that carries a kernel, and an agent takes it once. `Switch` is the source's alone.
"""

from typing import Literal

from msgspec import Struct

from ...algebra.mode import Mode
from .channel import Question
from .links import Addresses, Conditions, Hop, Paths, Plays

Matrix = list[list[int]]
Range = tuple[int, int]
PortKind = Literal["native", "scapy"]
RECEIVED = "received"


class Precoding(Struct, frozen=True):
    """A mode's matrix, from the message and the keys to the source's outputs."""

    mode: Mode
    matrix: Matrix


class Format(Struct, frozen=True):
    """`CodeFormat` as plain data."""

    order: int
    polynomial: int | None
    stripes: int
    window: int
    repair: int
    plan: int
    emulation: int
    capacity: int
    payload_bytes: int


class Wiring(Struct, frozen=True):
    """Interfaces by port. `farthest_first` orders the outputs.

    `captures` has a path for each input, and `back_captures` one for each output; or both have none.
    """

    ports: PortKind
    inputs: list[str]
    outputs: list[str]
    farthest_first: list[int]
    captures: list[str]
    back_captures: list[str]
    plays: Plays
    way_back: list[Hop]


class Generate(Question[None], frozen=True):
    mbit: float
    size: int


class SourceRole(Struct, frozen=True, tag=True):
    sinks: int
    precoding: Precoding
    paused: bool
    traffic: Generate
    conditions: Conditions
    tun: Addresses | None


class RelayRole(Struct, frozen=True, tag=True):
    """Only given kernels can leave a dead end, which has no kernel."""

    kernel: Matrix | None


class SinkRole(Struct, frozen=True, tag=True):
    """`generator` and `rows` are those of `Decoders`, and `times_x` the `Corrector`'s.

    A sink with a `kernel` forwards as well.
    """

    number: int
    kernel: Matrix | None
    generator: Matrix
    rows: list[tuple[Mode, list[int]]]
    times_x: Matrix | None
    folder: str
    log_limit_bytes: int
    paths: Paths
    tun: Addresses | None


class Clocks(Struct, frozen=True):
    """Seconds to add to this machine's monotonic clock, for the source's and for the controller's date.

    The first is wrong by at most `error`.
    """

    to_source: float
    error: float
    to_date: float


class SetClocks(Question[None], frozen=True):
    clocks: Clocks


class Configure(Question[str | None], frozen=True):
    """The reply is why the agent cannot start, if it cannot."""

    format: Format
    wiring: Wiring
    run: int
    life: int  # how many of the node's agents came before
    role: SourceRole | RelayRole | SinkRole
    clocks: Clocks | None = None


class Noise(Struct, frozen=True):
    """What a sink has seen of jamming in this run: the latest generations with and without noise, or -1.

    The rows of `directions` span where the noise lay among the ports that it could `have`. They tell nothing of
    the message.
    """

    run: int
    clean_at: int
    noisy_at: int = -1
    have: list[bool] = []
    directions: Matrix = []


class Figures(Struct, frozen=True):
    """`counters` and `dropped` only grow, and add up over an agent's lives; `gauges` are of the moment.

    `arrived` counts this life's frames on each input.
    """

    counters: dict[str, int] = {}
    dropped: dict[str, int] = {}
    gauges: dict[str, int] = {}
    problem: str | None = None
    arithmetic: str | None = None
    noise: Noise | None = None
    arrived: list[int] = []
    captures_with_gaps: list[str] = []


class GetFigures(Question[Figures], frozen=True):
    pass


class HoldFrames(Question[None], frozen=True):
    """Keep frames back while these links are being changed: those of the `outputs`, and the answers on the `inputs`.

    The next `PlayLinks` lets them go.
    """

    inputs: list[int]
    outputs: list[int]


class PlayLinks(Question[None], frozen=True):
    plays: Plays


class Switch(Question[bool], frozen=True):
    """Carried out before the `deadline`, on the source's monotonic clock, or never. The reply says which."""

    precoding: Precoding
    paused: bool
    deadline: float


class Accept(Question[Literal["accepted", "not now", "malformed"]], frozen=True):
    """The attachment holds packets as `Records`. All of them are accepted before the `deadline`, or none."""

    deadline: float


class NetworkChanged(Question[None], frozen=True):
    conditions: Conditions


class Outstanding(Struct, frozen=True):
    """`in_flight` counts generations for the slowest live sink, and `behind` for each sink."""

    next_generation: tuple[int, int]  # with its run in front
    backlog_bytes: int
    in_flight: int
    behind: list[int]


class GetOutstanding(Question[Outstanding], frozen=True):
    pass


class FileVersion(Struct, frozen=True):
    path: str
    size: int
    modified_ns: int


class OpenFile(Question[str | None], frozen=True):
    """The attachment holds the file's digests. Nothing of it leaves below the `floor`. The reply is an error."""

    stream: int
    file: FileVersion
    floor: Precoding | None


class FileSent(Struct, frozen=True):
    """`sent_before` is the run and generation before which all that was wanted has left, if it has."""

    error: str | None
    sent_before: tuple[int, int] | None


class SendRanges(Question[FileSent], frozen=True):
    stream: int
    ranges: list[Range]


class FileReceived(Struct, frozen=True):
    """`path` is set once the file is whole. `dealt_with` is the sink's run and next generation."""

    size: int
    path: str | None
    error: str | None
    dealt_with: tuple[int, int]
    gaps: list[Range]


class ReceiveFile(Question[FileReceived], frozen=True):
    """Expect the stream, and say how much of it is here. Gaps are listed up to `gaps_below`.

    The whole file goes `into` a folder of this name, inside the sink's.
    """

    stream: int
    gaps_below: int
    into: str = RECEIVED


class CloseFile(Question[bool], frozen=True):
    """A sink replies whether it has the file whole."""

    stream: int


class PathsChanged(Question[None], frozen=True):
    paths: Paths


class Extent(Struct, frozen=True):
    """How far one of a sink's packet files can be read."""

    link_type: int
    path: str
    size: int


class GetExtents(Question[list[Extent]], frozen=True):
    pass


RelayOrder = GetFigures | HoldFrames | PlayLinks | SetClocks
SinkOrder = RelayOrder | PathsChanged | GetExtents | ReceiveFile | CloseFile
FileOrder = OpenFile | SendRanges | CloseFile
SourceOrder = RelayOrder | FileOrder | Switch | Accept | Generate | NetworkChanged | GetOutstanding
