"""Moving a batch of frames: native/frames.c where it was built, and otherwise the same in Python."""

import os
import threading

from slnc.algebra import acceleration
from slnc.algebra.field import Array

__all__ = ["filled", "hand_back", "send"]

_FENCE = threading.Lock()


def _order_memory() -> None:
    """Python has no fence. A release followed by an acquire is one, on ARM too."""
    for _ in range(2):
        with _FENCE:
            pass


def _send(fd: int, frames: Array, /) -> int:
    os.write(fd, frames[0].data)
    return 1


def _filled(ring: Array, start: int, stop: int, /) -> int:
    holds_a_frame = ring[start:stop, 0] & 1
    _order_memory()
    return stop - start if holds_a_frame.all() else int(holds_a_frame.argmin())


def _hand_back(ring: Array, start: int, stop: int, /) -> None:
    _order_memory()
    ring[start:stop, 0] = 0


try:
    if not acceleration.AVAILABLE:
        raise ImportError
    from slnc.node_agent.linux._frames import filled, hand_back, send
except ImportError:
    send, filled, hand_back = _send, _filled, _hand_back
