"""The events that `Emulation.events` yields. Each has a `kind`, and a `time` on the clock of `Emulation.now`."""

from typing import ClassVar

from msgspec import Struct

from slnc.controller.emulation.status import EdgeReport


class _Event(Struct, frozen=True, tag=True):
    kind: ClassVar[str]
    time: float


class SwitchEvent(_Event, frozen=True):
    """The source has taken another mode.

    Attributes:
        time: in seconds, as `Emulation.now` gives them.
        rate: the new mode's message symbols in a generation.
        level: the new mode's security level.
    """

    kind = "switch"
    rate: int
    level: int


class LinkEvent(_Event, frozen=True):
    """An edge was changed, by a user or by a trace.

    Attributes:
        time: in seconds, as `Emulation.now` gives them.
        edge: its id.
        up: whether it is up now.
        settings: all of its state, as `Emulation.link` returns it.
    """

    kind = "link"
    edge: str
    up: bool
    settings: EdgeReport


class RestartEvent(_Event, frozen=True):
    """A node's agent had ended, and runs again.

    Attributes:
        time: in seconds, as `Emulation.now` gives them.
        node: its name.
    """

    kind = "restart"
    node: str


class SuspectEvent(_Event, frozen=True):
    """A sink of a universal plan has found noise, and names other edges for it than before.

    Attributes:
        time: in seconds, as `Emulation.now` gives them.
        sink: its name.
        edges: the ids of the edges that would explain the noise.
    """

    kind = "suspect"
    sink: str
    edges: list[str]


class TapEvent(_Event, frozen=True):
    """A tap has begun to listen, or has ended.

    Attributes:
        time: in seconds, as `Emulation.now` gives them.
        edges: the ids of the edges that it hears.
        nodes: the nodes that it was put on, whose edges are among those.
        listening: False if it has ended.
    """

    kind = "tap"
    edges: list[str]
    nodes: list[str]
    listening: bool


Event = SwitchEvent | LinkEvent | RestartEvent | SuspectEvent | TapEvent
