"""One agent, from the moment of its fork: enter the host, take the configuration, and serve."""

import mmap
from typing import assert_never

from ..devices import clock, process
from ..devices.waiting import Waiter
from ..protocol.ledger import LEDGER_BYTES, SinkLedger, SourceLedger
from ..protocol.orders import Configure, RelayRole, SinkRole, SourceRole
from ..protocol.spawning import Descriptors
from . import loop
from .relay import RelayService
from .sink import SinkService
from .source import SourceService

_BULK_READ_BYTES = 2**19


def serve(host_pid: int, fds: Descriptors) -> None:
    """Raises EOFError or ConnectionError when the controller has gone."""
    waiter, line = Waiter(), loop.Line(fds.orders)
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


def _start(config: Configure, fds: Descriptors, waiter: Waiter) -> loop.Service:
    clock.adopt(config.clocks)
    role = config.role
    match role:
        case SourceRole():
            process.call_self("slnc source")
            process.answer_promptly()
            source_ledger = SourceLedger.from_buffer(mmap.mmap(fds.ledger, LEDGER_BYTES))
            source = SourceService(config, role, waiter, source_ledger, fds.acknowledgements)
            loop.Line(fds.bulk, _BULK_READ_BYTES).serve(source, waiter)
            return source
        case RelayRole():
            process.call_self("slnc relay")
            process.work_in_batches()
            return RelayService(config, role, waiter)
        case SinkRole():
            process.call_self("slnc sink")
            process.work_in_batches()
            sink_ledger = SinkLedger.from_buffer(mmap.mmap(fds.ledger, LEDGER_BYTES))
            return SinkService(config, role, waiter, sink_ledger, fds.acknowledgements)
        case _:
            assert_never(role)
