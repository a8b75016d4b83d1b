"""Agents that also take a new kernel while they run. The product has no such order, and needs none."""

from typing import Any

import numpy as np

from slnc.node_agent import __main__ as fork_server
from slnc.node_agent.nodes.relay import RelayNode
from slnc.node_agent.nodes.sink import SinkNode
from slnc.node_agent.protocol.messages import Configure, SinkRole
from slnc.node_agent.protocol.wire import CodeFormat
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.relay import Relay


def _recode(service: Any, order: Configure) -> None:
    code, role, forwarder = CodeFormat.of(order.format), order.role, service._forwarder
    if forwarder.relay:
        forwarder.relay._groups = Relay(code.field, np.array(role.kernel), forwarder.inputs.inbox)._groups
    if isinstance(role, SinkRole):
        service._sink._decoders = Decoders(code, np.array(role.generator), dict(role.rows))


def _let_it_be_recoded(kind: Any) -> None:
    obey = kind.obey
    kind.orders |= Configure
    kind.obey = lambda own, order, data: _recode(own, order) if isinstance(order, Configure) else obey(own, order, data)


if __name__ == "__main__":
    _let_it_be_recoded(RelayNode)
    _let_it_be_recoded(SinkNode)
    fork_server.main()
