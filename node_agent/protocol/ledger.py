"""The counts behind "every byte is accounted for". They lie in memory that the controller shares, so they
can be read while an agent is stopped, and they outlive one that is killed. Bytes are those of packets.
"""

import ctypes

LEDGER_BYTES = 4096


def _counts(*names: str) -> list[tuple[str, type[ctypes.c_int64]]]:
    return [(name, ctypes.c_int64) for name in names]


class SourceLedger(ctypes.Structure):
    """`generated_bytes` are among the accepted. `refused_bytes` are programs' packets that were dropped instead.

    `generations` counts those that were sent, and `answers` the packets that came back from the sinks.
    """

    _fields_ = _counts(
        *("accepted_packets", "accepted_bytes", "generated_bytes", "refused_bytes", "sent_bytes"),
        *("generations", "answers"),
    )


class SinkLedger(ctypes.Structure):
    """`stored_bytes` are in the packet files. `passed_bytes` were delivered without being stored, and
    `unwritten_bytes` were decoded and then lost to the disk.

    Programs' packets take `logged_bytes` on the disk, and `unlogged_packets` of them came after the log's limit.
    The rest describes the write that is under way, for the agent that follows one that was killed in it.
    """

    _fields_ = _counts(
        *("stored_bytes", "passed_bytes", "unwritten_bytes"),
        *("logged_bytes", "unlogged_packets"),
        *("is_writing", "writing_link_type", "size_before", "stored_before"),
    )


USED_BYTES = max(ctypes.sizeof(SourceLedger), ctypes.sizeof(SinkLedger))
