"""The dictionaries that users get from a running emulation. docs/commands.md says what the keys mean."""

from typing import NotRequired, TypedDict


class ModeReport(TypedDict):
    rate: int
    level: int


class EdgeReport(TypedDict):
    id: str
    tail: str
    head: str
    bw: float
    loss: float
    delay: float
    jitter: float
    gemodel: list[float]
    queue: int
    corrupt: float
    repair: int
    up: bool
    lanes: int
    trace: str | None
    interfaces: list[str]
    frames: NotRequired[int]  # in `status`: those that reached its head, since that agent last started


class AllEdgesReport(TypedDict):
    edges: dict[str, EdgeReport]


class NodeReport(TypedDict):
    role: str
    machine: str
    pid: int
    host_pid: int
    state: str
    configurations: int
    restarts: int
    frames_in: int
    frames_out: int
    repair_frames_in: int
    repair_frames_out: int
    repaired: int
    back_frames_in: int
    back_frames_out: int
    busy_ms: int
    dropped: dict[str, int]
    problem: str | None
    arithmetic: str | None
    offloaded: bool
    waiting: NotRequired[int]  # where there is a kernel
    packets: NotRequired[int]  # from here on, at the source and the sinks
    bytes: NotRequired[int]
    address: NotRequired[str]
    back_packets: NotRequired[int]
    back_bytes: NotRequired[int]
    backlog_bytes: NotRequired[int]  # at the source
    in_flight: NotRequired[int]
    generations: NotRequired[int]  # at the sinks
    corrected: NotRequired[int]
    suspects: NotRequired[list[str]]
    folder: NotRequired[str]
    modes: NotRequired[list[ModeReport]]
    can_answer: NotRequired[bool]
    has_secret_routes: NotRequired[bool]
    goodput_mbit: NotRequired[float]  # under `status --watch`


class Account(TypedDict):
    """One sink's. The accepted bytes are the delivered ones and the `undelivered`, which are by reason."""

    offered_bytes: int
    accepted_bytes: int
    delivered_bytes: int
    undelivered: dict[str, int]


class MachineReport(TypedDict):
    """`clock_error_us` bounds how wrong the controller can be about its clock."""

    state: str
    hosts: int
    clock_error_us: int
    problem: str | None


class CableReport(TypedDict):
    """What a tap between two machines hears: the `edges` that cross, in both directions.

    From `safe_level` on it learns nothing of what the source sends. It can read the answers of `exposed_sinks`.
    """

    machines: list[str]
    edges: list[str]
    safe_level: int | None
    exposed_sinks: list[str]


class TapReport(TypedDict):
    """A tap that is in place. `since` is in seconds since 1970, as in the logs."""

    edges: list[str]
    nodes: list[str]
    since: float


class Caveats(TypedDict):
    """What the results rest on. `warnings` says the same in sentences.

    `unfinished_captures` are paths inside the folder of captures, and `unlogged_packets` are by sink.
    `relays` has the users' own by node, and `relay_failure` the traceback of the first that failed.
    """

    processor_limited: bool
    processor_limited_seconds: float
    unfinished_captures: list[str]
    unlogged_packets: dict[str, int]
    relays: dict[str, str]
    relay_failure: str | None
    warnings: list[str]


class Status(ModeReport, Caveats):
    backend: str
    default_bw: float | None
    name: str
    pid: int
    capacity: int
    modes: list[ModeReport]
    working_modes: list[ModeReport]
    scheme: str
    unit: float | None
    construction: str
    wiretap: dict[str, list[str]] | None
    field: int
    mtu: int
    window: int
    repair: int
    seed: int
    traffic_mbit: float
    log_dir: str
    no_tun: str | None
    problem: str | None
    nodes: dict[str, NodeReport]
    edges: dict[str, EdgeReport]
    machines: dict[str, MachineReport]
    cables: list[CableReport]
    taps: list[TapReport]
    accounts: dict[str, Account]


class DownReport(Caveats):
    backend: str
    pid: int
    log_dir: str
    unsent_bytes: int
    undelivered_bytes: dict[str, int]
    accounts: dict[str, Account]
