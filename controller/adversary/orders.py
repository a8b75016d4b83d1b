"""What the user's process tells a live tap's listener, in this order."""

from typing import Any

from ...node_agent.protocol.channel import Question
from ..emulation.control.requests import TapSite
from .findings import Findings, Glimpse


class Prepare(Question[None], frozen=True):
    """`plan` is the document of a plan file."""

    plan: dict[str, Any]
    site: TapSite
    nodes: list[str]  # whose edges are among the tapped
    keeps_packets: bool = True


class Listen(Question[str | None], frozen=True):
    """`began` is the source's run and next generation, and `since` the time by which the log knows this tap.

    The reply says why the tap cannot write to the log folder, if it cannot.
    """

    began: tuple[int, int] | None
    since: float


class Peek(Question[Glimpse], frozen=True):
    """Any number of times."""


class Conclude(Question[Findings], frozen=True):
    """The reply's attachment holds the recovered packets, as records."""


TapOrder = Prepare | Listen | Peek | Conclude
