"""What a host sees of a node, and the function that makes one. host.py says when to call it."""

from collections.abc import Callable
from typing import Any, ClassVar, Protocol, assert_never

from slnc.node_agent.nodes.host import Host
from slnc.node_agent.nodes.relay import RelayNode
from slnc.node_agent.nodes.sink import SinkNode
from slnc.node_agent.nodes.source import SourceNode
from slnc.node_agent.protocol.messages import Configure, RelayRole, SinkRole, SourceRole


class Node(Protocol):
    """`requests` is the union of the types that `handle` takes."""

    requests: ClassVar[object]

    def step(self, now: float) -> float | None:
        """Do one batch of work, and return the seconds until the next; None if only an event can bring more."""

    def handle(self, request: Any, attachment: bytes) -> object:
        """Carry out a request of the controller, and return the reply."""

    def finish(self) -> None:
        """Complete the files. Only `close` is called afterwards."""

    def close(self) -> None:
        """Let go of the files as they are. A host needs this if its process outlives the node."""


NodeFactory = Callable[[Configure, Host], Node]


def make_node(config: Configure, host: Host) -> Node:
    """The source, relay or sink that `config` describes. Raises OSError if a port or a file cannot be opened."""
    match role := config.role:
        case SourceRole():
            return SourceNode(config, role, host)
        case RelayRole():
            return RelayNode(config, role, host)
        case SinkRole():
            return SinkNode(config, role, host)
        case _:
            assert_never(role)
