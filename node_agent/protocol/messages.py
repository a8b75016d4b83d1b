"""Every request that the controller can send an agent, the replies, and the data that they carry.

`Configure` is the only request that carries a kernel, and an agent takes it once. `Switch` is the source's alone.
"""

from typing import Literal

from msgspec import Struct

from slnc.algebra.mode import Mode
from slnc.node_agent.protocol.rpc import Errors, Request
from slnc.node_agent.protocol.user_code import UserCode, UserCodeError

Matrix = list[list[int]]
Range = tuple[int, int]
PortKind = Literal["native", "scapy"]
ERRORS = Errors((UserCodeError,))
RECEIVED = "received"
NOISE_NOTICE_SECONDS = 0.05


class LinkParameters(Struct, frozen=True):
    """An edge's settings, as the agents at its two ends apply them in either direction.

    The receiving end holds frames back, for `delay` and `jitter` seconds. The sending end does the rest: `loss`,
    `gemodel`, `corrupt` and `repair` are in percent. The kernel holds the link to its `frames_a_second`, and the
    sending end sees to it that at most `queue` frames wait for that. 0 always means none.
    """

    delay: float = 0
    jitter: float = 0
    loss: float = 0
    gemodel: tuple[float, ...] = ()
    corrupt: float = 0
    repair: int = 0
    frames_a_second: float = 0
    queue: int = 0
    seed: int = 0

    @property
    def is_delayed(self) -> bool:
        return bool(self.delay or self.jitter)

    @property
    def is_plain_to_receive(self) -> bool:
        return not (self.is_delayed or self.repair)

    @property
    def is_plain_to_send(self) -> bool:
        return not (self.loss or self.gemodel or self.corrupt or self.queue or self.repair)


class NodeLinks(Struct, frozen=True):
    """By port."""

    inputs: list[LinkParameters]
    outputs: list[LinkParameters]


class NetworkParameters(Struct, frozen=True):
    """Of the whole network. A generation may take `lag` seconds longer than on ideal links, and the slowest way is
    full with `in_transit` generations. The narrowest link carries `frames_a_second`, or 0 if none has a limit.

    While some sink `needs_the_level` for its answers, the source keeps sending frames."""

    lag: float = 0
    in_transit: int = 0
    lossy: bool = False
    frames_a_second: float = 0
    needs_the_level: bool = False


class UsableShares(Struct, frozen=True):
    """The `shares` whose routes are whole. Answers over those are secret up to `safe_level`, or at every level."""

    shares: list[int]
    safe_level: int | None


class Paths(Struct, frozen=True):
    """What a sink is told of the edges before it. A port is `cut_off` if it lies behind one that is down.

    The narrowest link on its reverse path carries `reverse_frames_a_second` generations, or 0 if none has a limit.
    If some of its routes back are broken, it has only some `usable_shares`.
    """

    cut_off: list[bool]
    network: NetworkParameters = NetworkParameters()
    reverse_frames_a_second: float = 0
    usable_shares: UsableShares | None = None


class Hop(Struct, frozen=True):
    """One share of a sink's reverse path at one node. It arrives on an output port, and leaves on an input port.

    At that sink it arrives on none, and at the source it leaves on none. A node's hops are in order of share.
    """

    sink: int
    arrives_on: int | None
    leaves_on: int | None


class Addresses(Struct, frozen=True):
    """IPv4, as numbers: a TUN interface's own, and those that it can reach."""

    own: int
    peers: list[int]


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
    top_rates: tuple[int, ...] = ()
    coefficient_bytes: int = 0


class Ports(Struct, frozen=True):
    """Interfaces by port. `farthest_first` orders the outputs.

    A port is a link, with as many rows or columns of the kernel as it has lanes.
    `captures` has a path for each input, and `reverse_captures` one for each output; or both have none.
    """

    kind: PortKind
    inputs: list[str]
    outputs: list[str]
    input_lanes: list[int]
    output_lanes: list[int]
    farthest_first: list[int]
    captures: list[str]
    reverse_captures: list[str]
    links: NodeLinks
    reverse_hops: list[Hop]


class Generate(Request[None], frozen=True):
    mbit: float
    size: int


class Recoding(Struct, frozen=True):
    """A node's part in random linear coding: the kernels that were `draws` for it, if it forwards, and its `depth`.

    That counts the nodes with several inputs on the longest way to it, itself included. It mixes nothing before
    `first`, a run and a generation: an earlier life may have sent those, and a second combination would leak.
    """

    draws: list[Matrix]
    depth: int
    first: tuple[int, int] = (0, 0)


class UserRelay(Struct, frozen=True):
    """A user's function in place of a node's kernel. It knows the ports by their edges' ids."""

    code: UserCode
    inputs: list[str]
    outputs: list[str]


class SourceRole(Struct, frozen=True, tag=True):
    """Where relays recode, `coefficients` has a row for each lane of its outputs."""

    sinks: int
    precoding: Precoding
    paused: bool
    traffic: Generate
    network: NetworkParameters
    tun: Addresses | None
    coefficients: Matrix | None = None


class RelayRole(Struct, frozen=True, tag=True):
    """Only given kernels can leave a dead end, which has no kernel."""

    kernel: Matrix | None


class SinkRole(Struct, frozen=True, tag=True):
    """`generator` and `rows` are those of `Decoders`, and `times_x` the `Corrector`'s.

    A sink with a `kernel` forwards as well. It prepares for the `first_mode`, and decodes whichever the frames have.
    """

    number: int
    kernel: Matrix | None
    generator: Matrix
    rows: list[tuple[Mode, list[int]]]
    times_x: Matrix | None
    first_mode: Mode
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


class SetClocks(Request[None], frozen=True):
    clocks: Clocks


class Configure(Request[None], frozen=True):
    """An agent's first request. If it cannot start, it raises OSError."""

    format: Format
    ports: Ports
    run: int
    life: int  # how many of the node's agents came before
    role: SourceRole | RelayRole | SinkRole
    clocks: Clocks | None = None
    recoding: Recoding | None = None
    lag: float = 0  # as in `NetworkParameters`
    user_relay: UserRelay | None = None


class NoiseSeen(Struct, frozen=True, tag=True):
    """From a sink, at most once in `NOISE_NOTICE_SECONDS`. Its stats have the rest."""


class RelayFailed(Struct, frozen=True, tag=True):
    failure: str


Notice = NoiseSeen | RelayFailed  # what an agent says without being asked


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


class NodeStats(Struct, frozen=True):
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


class GetStats(Request[NodeStats], frozen=True):
    pass


class HoldFrames(Request[None], frozen=True):
    """Keep frames back while these links are being changed: on the `outputs`, and in reverse on the `inputs`.

    The next `SetLinks` lets them go.
    """

    inputs: list[int]
    outputs: list[int]


class SetLinks(Request[None], frozen=True):
    links: NodeLinks


class Inject(Request[None], frozen=True):
    """Put this frame on an output's link as it is, past the FEC encoder and the link model."""

    port: int
    frame: bytes


class FramesPassed(Request[None], frozen=True):
    """To a relay whose work was offloaded: the generations before this one have passed it."""

    run: int
    generation: int


class Switch(Request[bool], frozen=True):
    """Carried out before the `deadline`, on the source's monotonic clock, or never. The reply says which."""

    precoding: Precoding
    paused: bool
    deadline: float


class Accept(Request[Literal["accepted", "not now", "malformed"]], frozen=True):
    """The attachment holds packets as `Records`. All of them are accepted before the `deadline`, or none."""

    deadline: float


class NetworkChanged(Request[None], frozen=True):
    network: NetworkParameters


class Outstanding(Struct, frozen=True):
    """`in_flight` counts generations for the slowest live sink, and `behind` for each sink."""

    next_generation: tuple[int, int]  # with its run in front
    backlog_bytes: int
    in_flight: int
    behind: list[int]
    acknowledged: int  # every sink has dealt with the generations before this one


class GetOutstanding(Request[Outstanding], frozen=True):
    pass


class FileVersion(Struct, frozen=True):
    path: str
    size: int
    modified_ns: int


class OpenFile(Request[None], frozen=True):
    """The attachment holds the file's digests. Nothing of it leaves below the `floor`. It may raise OSError."""

    stream: int
    file: FileVersion
    floor: Precoding | None


class FileSent(Struct, frozen=True):
    """`sent_before` is the run and generation before which all that was wanted has left, if it has."""

    error: str | None
    sent_before: tuple[int, int] | None


class SendRanges(Request[FileSent], frozen=True):
    stream: int
    ranges: list[Range]


class FileReceived(Struct, frozen=True):
    """`path` is set once the file is whole. `dealt_with` is the sink's run and next generation."""

    size: int
    path: str | None
    error: str | None
    dealt_with: tuple[int, int]
    gaps: list[Range]


class ReceiveFile(Request[FileReceived], frozen=True):
    """Expect the stream, and say how much of it is here. Gaps are listed up to `gaps_below`.

    The whole file goes `into` a folder of this name, inside the sink's.
    """

    stream: int
    gaps_below: int
    into: str = RECEIVED


class CloseFile(Request[bool], frozen=True):
    """A sink replies whether it has the file whole."""

    stream: int


class PathsChanged(Request[None], frozen=True):
    paths: Paths


class Extent(Struct, frozen=True):
    """How far one of a sink's packet files can be read."""

    link_type: int
    path: str
    size: int


class GetExtents(Request[list[Extent]], frozen=True):
    pass


NodeRequest = GetStats | HoldFrames | Inject | SetLinks | SetClocks | NetworkChanged
RelayRequest = NodeRequest | FramesPassed
SinkRequest = RelayRequest | PathsChanged | GetExtents | ReceiveFile | CloseFile
FileRequest = OpenFile | SendRanges | CloseFile
SourceRequest = NodeRequest | FileRequest | Switch | Accept | Generate | GetOutstanding
