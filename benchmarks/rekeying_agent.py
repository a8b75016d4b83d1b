"""Agents that also take a new kernel while they run. The product has no such request, and needs none."""

from typing import Any

import numpy as np

from slnc.node_agent.linux import fork_server
from slnc.node_agent.nodes.host import Host
from slnc.node_agent.nodes.node import Node, make_node
from slnc.node_agent.nodes.relay import RelayNode
from slnc.node_agent.nodes.sink import SinkNode
from slnc.node_agent.protocol.messages import Configure, RelayRequest, RelayRole, SinkRequest, SinkRole
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.relay import Relay


class RekeyingRelay(RelayNode):
    """Takes the kernel of any later `Configure`."""

    requests = RelayRequest | Configure

    def handle(self, request: Any, attachment: bytes) -> object:
        if not isinstance(request, Configure):
            return super().handle(request, attachment)
        self.rekey(request.role)
        return None

    def rekey(self, role: Any) -> None:
        if self.relay:
            self.relay = Relay(self.code.field, np.array(role.kernel), self.inbox)
            self.steady_loop = None  # which has the old kernel


class RekeyingSink(RekeyingRelay, SinkNode):
    """Takes its decoders too."""

    requests = SinkRequest | Configure

    def rekey(self, role: SinkRole) -> None:
        super().rekey(role)
        self.sink.decoders = Decoders(self.code, np.array(role.generator), dict(role.rows))


def make_rekeying_node(config: Configure, host: Host) -> Node:
    match role := config.role:
        case RelayRole():
            return RekeyingRelay(config, role, host)
        case SinkRole():
            return RekeyingSink(config, role, host)
        case _:
            return make_node(config, host)


if __name__ == "__main__":
    fork_server.main(make_rekeying_node)
