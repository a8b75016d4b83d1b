"""The dictionaries that a plan and its verification give. They hold only JSON's own types.

docs/formats.md describes the exported code.
"""

from typing import NotRequired, TypedDict

Matrix = list[list[int]]  # field elements, row by row


class FieldEntry(TypedDict):
    """`polynomial` is None for a prime field."""

    order: int
    polynomial: int | None


class EdgeEntry(TypedDict):
    """An `Edge`, with only the settings that are in force."""

    id: str
    tail: str
    head: str
    bw: NotRequired[float]
    loss: NotRequired[float]
    delay: NotRequired[float]
    jitter: NotRequired[float]
    gemodel: NotRequired[list[float]]
    queue: NotRequired[int]
    link: NotRequired[str]


class ModeEntry(TypedDict):
    rate: int
    level: int


class ExportedMode(ModeEntry):
    """The source sends (message, keys)·`precoder` on its outgoing edges. `keys` is how many key symbols that has."""

    keys: int
    precoder: Matrix


class Export(TypedDict):
    """What `Plan.export` returns. It has the edges in use, and the kernel of each relay."""

    version: int
    field: FieldEntry
    stripes: int
    capacity: int
    construction: str
    source: str
    sinks: list[str]
    edges: list[EdgeEntry]
    kernels: dict[str, Matrix]
    modes: list[ExportedMode]
    wiretap: dict[str, list[str]]
    scheme: NotRequired[str]


class WiretapSetCount(TypedDict):
    """Of the `subsets` of `level` edges or wiretap sets, only the `primary` ones need checking."""

    level: int
    primary: int
    subsets: int


class JammedEdges(ModeEntry):
    """In this mode the sinks correct the noise on this many `edges`."""

    edges: int


class Summary(TypedDict):
    """What `Plan.summary` returns. `reason` says why this construction was taken, and `modes` is their number.

    `wiretap` has the named sets, if there are any. `keys`, the highest `rates`, the goodput in `mbit` and the
    `bound_mbit` on any scheme's are lists by level; the last two hold None where no bandwidth sets a limit. `lanes`
    counts those of each link in use.
    """

    capacity: int
    optimal: bool | None
    field: FieldEntry
    construction: str
    reason: str
    seed: int
    modes: int
    nodes_used: int
    edges_used: int
    wiretap_sets: list[WiretapSetCount]
    jammed_edges: list[JammedEdges]
    stored_symbols: int
    wiretap: dict[str, list[str]] | None
    keys: list[int]
    rates: list[int]
    mbit: list[float | None]
    bound_mbit: list[float | None]
    scheme: str
    unit: float | None
    for_level: int | None
    lanes: dict[str, int]


class LinkFailure(TypedDict):
    """While this `edge` is down, each sink that it `stops` cannot decode the modes under its name.

    The `working` modes still reach every sink.
    """

    edge: str
    stops: dict[str, list[ModeEntry]]
    working: list[ModeEntry]


class DecodingWitness(ModeEntry):
    """This `message`, with these `keys`, reaches the `sink` as all zeros, just as the zero message does."""

    sink: str
    message: list[int]
    keys: list[int]


class LeakWitness(ModeEntry):
    """In this `combination` of what the `edges` carry the keys cancel, and `exposes`·message is left.

    Where the network has wiretap sets, these `sets` hear those edges.
    """

    edges: list[str]
    combination: list[int]
    exposes: list[int]
    sets: NotRequired[list[str]]


Witness = DecodingWitness | LeakWitness  # of a `VerificationError`
