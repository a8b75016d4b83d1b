"""One agent, from the moment of its fork: enter the host, take the configuration, and serve."""

import mmap
from typing import assert_never

from slnc.node_agent.linux import clock, process
from slnc.node_agent.linux.poller import Poller
from slnc.node_agent.nodes import loop
from slnc.node_agent.nodes.relay import RelayNode
from slnc.node_agent.nodes.sink import SinkNode
from slnc.node_agent.nodes.source import SourceNode
from slnc.node_agent.protocol.ledger import LEDGER_BYTES, SinkLedger, SourceLedger
from slnc.node_agent.protocol.messages import Configure, RelayRole, SinkRole, SourceRole
from slnc.node_agent.protocol.spawning import Descriptors

_BULK_READ_BYTES = 2**19


def serve(host_pid: int, fds: Descriptors) -> None:
    """Raises EOFError or ConnectionError when the controller has gone."""
    waiter, line = Poller(), loop.Line(fds.orders)
    # The controller sends nothing more until the configuration is answered.
    while not (parcels := line.read()):
        pass
    (parcel,) = parcels
    try:
        process.enter(host_pid, "net")
        process.enter(host_pid, "mnt")
        service = _start(parcel.value(Configure), fds, waiter)
    except OSError as error:
        line.reply(parcel, str(error))
        return
    line.reply(parcel, None)
    line.serve(service, waiter)
    loop.run(service, waiter)


def _start(config: Configure, fds: Descriptors, waiter: Poller) -> loop.Service:
    clock.adopt(config.clocks)
    role = config.role
    match role:
        case SourceRole():
            process.call_self("slnc source")
            process.answer_promptly()
            source_ledger = SourceLedger.from_buffer(mmap.mmap(fds.ledger, LEDGER_BYTES))
            source = SourceNode(config, role, waiter, source_ledger, fds.acknowledgements)
            loop.Line(fds.bulk, _BULK_READ_BYTES).serve(source, waiter)
            return source
        case RelayRole():
            process.call_self("slnc relay")
            process.work_in_batches()
            return RelayNode(config, role, waiter)
        case SinkRole():
            process.call_self("slnc sink")
            process.work_in_batches()
            sink_ledger = SinkLedger.from_buffer(mmap.mmap(fds.ledger, LEDGER_BYTES))
            return SinkNode(config, role, waiter, sink_ledger, fds.acknowledgements)
        case _:
            assert_never(role)
