"""The counts behind "every byte is accounted for". They lie in memory that the controller shares, so they
can be read while an agent is stopped, and they outlive one that is killed. Bytes are those of packets.
"""

import ctypes

LEDGER_BYTES = 4096


def _counts(*names: str) -> list[tuple[str, type[ctypes.c_int64]]]:
    return [(name, ctypes.c_int64) for name in names]


class SourceLedger(ctypes.Structure):
    """`generated_bytes` are among the accepted. `refused_bytes` are datagrams that found the backlog full."""

    _fields_ = _counts("accepted_packets", "accepted_bytes", "generated_bytes", "refused_bytes", "sent_bytes")


class SinkLedger(ctypes.Structure):
    """`stored_bytes` are in the packet files. `passed_bytes` were delivered without being stored, and
    `unwritten_bytes` were decoded and then lost to the disk."""

    _fields_ = _counts("stored_bytes", "passed_bytes", "unwritten_bytes")


USED_BYTES = max(ctypes.sizeof(SourceLedger), ctypes.sizeof(SinkLedger))
