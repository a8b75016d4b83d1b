"""What agents are told of their links. None of it is part of the code."""

from msgspec import Struct


class Play(Struct, frozen=True):
    """What the agents at an edge's two ends do to its frames, in either direction, where the kernel does not.

    The receiving end holds them back, for so many seconds. The rest, in percent, is the sending end's.
    """

    delay: float = 0
    jitter: float = 0
    gemodel: tuple[float, ...] = ()
    corrupt: float = 0
    repair: int = 0


class Plays(Struct, frozen=True):
    """By port."""

    inputs: list[Play]
    outputs: list[Play]


class Conditions(Struct, frozen=True):
    """Of the whole network. A generation may take `lag` seconds longer than on ideal links, and the slowest way is
    full with `in_the_air` generations."""

    lag: float = 0
    in_the_air: int = 0
    lossy: bool = False


class Paths(Struct, frozen=True):
    """What a sink is told of the edges before it. A port is `cut_off` if it lies behind one that is down."""

    cut_off: list[bool]
    conditions: Conditions = Conditions()


class Hop(Struct, frozen=True):
    """One share of a sink's answers at one node. It arrives on an output port, and leaves on an input port.

    At that sink it arrives on none, and at the source it leaves on none. A node's hops are in order of share.
    """

    sink: int
    arrives_on: int | None
    leaves_on: int | None


class Addresses(Struct, frozen=True):
    """IPv4, as numbers: a TUN interface's own, and those that it can reach."""

    own: int
    peers: list[int]
