"""Batched frame I/O on a host's interfaces.

Frames arrive in a ring shared with the kernel, which needs no system call and, unlike a socket buffer,
no privilege to be large. They leave through the queueing discipline, so shaping and captures see them.
"""

import errno
import mmap
import socket
import struct
from collections import Counter, deque
from collections.abc import Sequence

import numpy as np

from . import acceleration
from .field import Array
from .wire import ETHERTYPE, Outgoing, Received

ETH_P_ALL = 3
_SOL_PACKET, _RX_RING, _STATISTICS, _VERSION, _IGNORE_OUTGOING = 263, 5, 6, 10, 23
_TPACKET_V2, _SO_ATTACH_FILTER = 1, 26
# 32-bit words of a ring entry, and the byte at which its frame starts
_STATUS, _LENGTH, _INTERFACE, _FRAME_START = 0, 1, 9, 66
_MAX_BATCH = 512


def _packet_socket() -> socket.socket:
    return socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)


def _listen_everywhere(sock: socket.socket, protocol: int) -> None:
    """Python's bind wants an interface's name; only libc's takes "all of them"."""
    import ctypes

    address = struct.pack("=H2s16x", socket.AF_PACKET, protocol.to_bytes(2))
    if ctypes.CDLL(None, use_errno=True).bind(sock.fileno(), address, len(address)):
        raise OSError(ctypes.get_errno(), "cannot bind a packet socket")


def seen_and_dropped(sock: socket.socket) -> tuple[int, int]:
    """Since the last call."""
    seen, dropped = struct.unpack("II", sock.getsockopt(_SOL_PACKET, _STATISTICS, 8))
    return seen, dropped


class Receiver:
    """One ring for all of a node's inputs. Port i is `interfaces[i]`."""

    def __init__(self, interfaces: Sequence[str], frame_bytes: int, frames: int, protocol: int = ETHERTYPE) -> None:
        indices = [socket.if_nametoindex(name) for name in interfaces]
        self._port_of_index = np.full(max(indices) + 2, -1)
        self._port_of_index[indices] = np.arange(len(indices))
        entry = 1 << (_FRAME_START + frame_bytes - 1).bit_length()
        block = max(entry, 2**16)
        blocks = -(-frames * entry // block)
        self._socket = _packet_socket()
        self._socket.setsockopt(_SOL_PACKET, _VERSION, _TPACKET_V2)
        layout = struct.pack("IIII", block, blocks, entry, blocks * block // entry)
        self._socket.setsockopt(_SOL_PACKET, _RX_RING, layout)
        ring = np.frombuffer(mmap.mmap(self._socket.fileno(), blocks * block), np.uint8).reshape(-1, entry)
        self._words, self._frames = ring.view(np.uint32), ring[:, _FRAME_START : _FRAME_START + frame_bytes]
        self._next = self._lent = 0
        _listen_everywhere(self._socket, protocol)

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> Received | None:
        """What has arrived. The arrays are the kernel's own, and valid until `release`."""
        if not self._words[self._next, _STATUS] & 1:
            return None
        filled = self._words[self._next : self._next + _MAX_BATCH, _STATUS] & 1
        # The kernel may be filling entries as we look: take only an unbroken run.
        self._lent = int(filled.argmin()) or len(filled)
        lent = slice(self._next, self._next + self._lent)
        ports = self._port_of_index.take(self._words[lent, _INTERFACE], mode="clip")
        return Received(self._frames[lent], self._words[lent, _LENGTH].copy(), ports)

    def release(self) -> None:
        self._words[self._next : self._next + self._lent, _STATUS] = 0
        self._next, self._lent = (self._next + self._lent) % len(self._words), 0

    def overflows(self) -> int:
        return seen_and_dropped(self._socket)[1]


class ForeignCounter:
    """Has the kernel count the Ethernet frames of other protocols, without ever waking the agent."""

    def __init__(self) -> None:
        load_half, jump_if_equal, give, hardware_type, ethernet = 0x28, 0x15, 0x06, 0xFFFFF01C, 1
        program = [
            (load_half, 0, 0, hardware_type),
            (jump_if_equal, 0, 3, ethernet),
            (load_half, 0, 0, 12),
            (jump_if_equal, 1, 0, ETHERTYPE),
            (give, 0, 0, 1),
            (give, 0, 0, 0),
        ]
        code = np.array(program, "u2, u1, u1, u4")
        self._socket = _packet_socket()
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, struct.pack("HP", len(code), code.ctypes.data))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        self._socket.setsockopt(_SOL_PACKET, _IGNORE_OUTGOING, 1)
        _listen_everywhere(self._socket, ETH_P_ALL)

    def take(self) -> int:
        return seen_and_dropped(self._socket)[0]


class Sender:
    """One output. Frames that a shaped link cannot take yet wait here, up to `most` of them."""

    def __init__(self, interface: str, most: int, dropped: Counter[str]) -> None:
        self._socket = self._open(interface)
        self._most, self._dropped = most, dropped
        self._waiting: deque[tuple[Array, Array]] = deque()
        self.waiting = self.sent = 0

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, frames: Outgoing) -> None:
        if self.waiting >= self._most:
            self._dropped["link_full"] += len(frames.headers)
            return
        self._waiting.append((frames.headers, frames.payloads))
        self.waiting += len(frames.headers)
        self.flush()

    def flush(self) -> None:
        while self._waiting:
            headers, payloads = self._waiting[0]
            try:
                gone = self._transmit(headers, payloads)
                self.sent += gone
            except BlockingIOError:
                return
            except OSError as error:
                gone = 1 if error.errno == errno.ENOBUFS else len(headers)
                self._dropped["link_refused" if error.errno == errno.ENOBUFS else "link_down"] += gone
            self.waiting -= gone
            self._waiting.popleft()
            if gone < len(headers):
                self._waiting.appendleft((headers[gone:], payloads[gone:]))

    def _open(self, interface: str) -> socket.socket:
        sock = _packet_socket()
        sock.bind((interface, 0))
        return sock

    def _transmit(self, headers: Array, payloads: Array) -> int:
        if acceleration.AVAILABLE:
            return acceleration.native.send(self._socket.fileno(), headers, payloads)
        self._socket.sendmsg([headers[0].data, payloads[0].data])
        return 1
