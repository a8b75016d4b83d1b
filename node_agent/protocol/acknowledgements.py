"""What sinks tell the source for flow control. It holds generation numbers, and nothing of the message.

On Linux all sinks write to one pipe that the source reads, so on one machine no acknowledgement waits for
the controller. Records have one size, far below what a pipe writes in one piece.
"""

import struct
from typing import NamedTuple

_RECORD = struct.Struct("=IIQ??")
_PIPE_BUF = 4096
READ_BYTES = 4096 * _RECORD.size
PASSED_BYTES = _PIPE_BUF // _RECORD.size * _RECORD.size  # to another machine's pipe, again in one piece


class Acknowledgement(NamedTuple):
    """The sink expects nothing more below `generation`. If `blocked`, it cannot decode the present mode."""

    sink: int
    run: int
    generation: int
    blocked: bool
    losing: bool = False  # it has given generations up lately

    def pack(self) -> bytes:
        return _RECORD.pack(*self)


def unpack_all(records: bytes) -> list[Acknowledgement]:
    return [Acknowledgement(*fields) for fields in _RECORD.iter_unpack(records)]
