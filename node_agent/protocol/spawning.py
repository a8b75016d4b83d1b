"""How the controller asks for an agent: one datagram with the host's process id and the agent's descriptors.

The reply is the agent's process id, or the negative number of an error.
"""

import struct
from typing import NamedTuple

PID = struct.Struct("=i")
_ABSENT = -1


class Descriptors(NamedTuple):
    """A relay has only the first, the connection for requests.

    `bulk` is the source's connection for packets, so that no switch waits behind them.
    """

    requests: int
    ledger: int = _ABSENT
    acknowledgements: int = _ABSENT
    bulk: int = _ABSENT

    def present(self) -> list[int]:
        return [fd for fd in self if fd != _ABSENT]
