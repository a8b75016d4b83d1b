"""The agent that runs on each host. Its public face is the Scapy layer `SLNC`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slnc.node_agent.protocol.scapy_layer import SLNC

__all__ = ["SLNC"]


def __getattr__(name: str) -> object:
    # Agents import this package too, and must not pay for Scapy.
    if name == "SLNC":
        from slnc.node_agent.protocol.scapy_layer import SLNC

        return SLNC
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
