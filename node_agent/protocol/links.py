"""What agents are told of their links. None of it is part of the code."""

from msgspec import Struct


class Play(Struct, frozen=True):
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


class Plays(Struct, frozen=True):
    """By port."""

    inputs: list[Play]
    outputs: list[Play]


class Conditions(Struct, frozen=True):
    """Of the whole network. A generation may take `lag` seconds longer than on ideal links, and the slowest way is
    full with `in_the_air` generations. The narrowest link carries `frames_a_second`, or 0 if none has a limit."""

    lag: float = 0
    in_the_air: int = 0
    lossy: bool = False
    frames_a_second: float = 0


class Paths(Struct, frozen=True):
    """What a sink is told of the edges before it. A port is `cut_off` if it lies behind one that is down.

    The narrowest link on its way back carries `answers_a_second` generations, or 0 if none has a limit.
    """

    cut_off: list[bool]
    conditions: Conditions = Conditions()
    answers_a_second: float = 0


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
