"""A tap's ears on another machine: a process there holds the rings, and hands their frames over inside ssh.

Run as a program, this is that process. It ends when its input does, or stays empty for long.
"""

import os
import socket
import sys
from collections import Counter
from collections.abc import Container, Iterator, Mapping
from typing import Any

import numpy as np
from msgspec import Struct

from slnc.controller.backends.mininet.capture import LocalCapture
from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.cluster.requests import GREETING, SILENCE_SECONDS
from slnc.controller.backends.mininet.processes import allow_many_files, wait_or_kill
from slnc.controller.emulation.requests import Probe
from slnc.controller.emulation.settings import Login
from slnc.controller.errors import EmulationError
from slnc.node_agent.linux.poller import is_readable
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Question
from slnc.node_agent.protocol.wire import Received

_START_SECONDS, _ANSWER_SECONDS = 30.0, 6.0
_READ_BYTES = 2**20


class _Open(Question[str | None], frozen=True):
    """The reply is why it cannot."""

    probes: dict[int, Probe]
    frame_bytes: int


class _Discard(Question[None], frozen=True):
    pass


class _Catch(Struct, frozen=True):
    """Frames of one port, with their true sizes. The first is that port's `number`th."""

    port: int
    number: int
    sizes: list[int]


class _Round(Struct, frozen=True):
    """The attachment holds the frames of the catches in turn, each padded to the full size."""

    catches: list[_Catch]
    overflows: dict[int, int]


class _Read(Question[_Round], frozen=True):
    ports: list[int]


class RemoteCapture:
    """As `LocalCapture`. Once the machine `is_lost`, they hear nothing more."""

    def __init__(self, login: Login, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        self._machine, self._ports, self._frame_bytes = login.machine, list(probes), frame_bytes
        self._socket, theirs = socket.socketpair()
        with theirs:
            command = ssh.module_as_root(login, "slnc.controller.backends.mininet.cluster.capture")
            self._ssh = ssh.start(command, stdin=theirs.fileno(), stdout=theirs.fileno())
        self._opening = _Open(dict(probes), frame_bytes)
        self._reader = rpc.ParcelReader(2 * rpc.MAX_PARCEL_BYTES)
        self.overflows = Counter[int]()
        self.is_lost = False

    def open(self) -> None:
        """Apart from the login, so that several machines can start at once."""
        self._socket.settimeout(_START_SECONDS)
        answer = self._exchange(self._opening) if self._greets() else None
        if failure := answer.reply_to(self._opening) if answer else "its login failed":
            raise EmulationError(f"on {self._machine}: {failure}")
        self._socket.settimeout(_ANSWER_SECONDS)

    def fds(self) -> list[int]:
        return []

    def read(self, ports: Container[int]) -> Iterator[tuple[int, Received]]:
        order = _Read([port for port in self._ports if port in ports])
        if not (answer := self._exchange(order)):
            return
        heard = answer.reply_to(order)
        self.overflows = Counter(heard.overflows)
        frames = np.frombuffer(answer.attachment, np.uint8).reshape(-1, self._frame_bytes)
        for catch in heard.catches:
            caught, frames = np.split(frames, [len(catch.sizes)])
            yield catch.port, Received(caught, np.array(catch.sizes, np.uint32), catch.number)

    def discard(self) -> None:
        self._exchange(_Discard())

    def _greets(self) -> bool:
        chatter = b""
        try:
            while not chatter.endswith(GREETING) and (data := self._socket.recv(_READ_BYTES)):
                chatter = chatter[-len(GREETING) :] + data
        except OSError:
            return False
        return chatter.endswith(GREETING)

    def _exchange(self, order: Question[Any]) -> rpc.Parcel | None:
        try:
            if not self.is_lost:
                self._socket.sendall(rpc.encode(1, order))
                while data := self._socket.recv(_READ_BYTES):
                    for parcel in self._reader.feed(data):
                        return parcel
        except OSError:
            pass
        self.is_lost = True
        self._socket.close()
        wait_or_kill(self._ssh, 0)
        return None


def _serve() -> None:
    reader, ears = rpc.ParcelReader(), None
    _write(GREETING)
    while is_readable(0, SILENCE_SECONDS) and (data := os.read(0, _READ_BYTES)):
        for parcel in reader.feed(data):
            match parcel.value(_Open | _Discard | _Read):
                case _Open() as order:
                    try:
                        ears = LocalCapture(order.probes, order.frame_bytes)
                    except (OSError, EmulationError) as error:
                        return _write(rpc.encode(1, str(error)))
                case _Discard() if ears:
                    ears.discard()
                case _Read() as order if ears:
                    _write(rpc.encode(1, *_one_round(ears, order.ports)))
                    continue
            _write(rpc.encode(1, None))


def _one_round(ears: LocalCapture, ports: list[int]) -> tuple[_Round, bytes]:
    catches, frames = [], []
    for port, received in ears.read(ports):
        catches.append(_Catch(port, received.number, received.sizes.tolist()))
        frames.append(received.frames.tobytes())
    return _Round(catches, dict(+ears.overflows)), b"".join(frames)


def _write(data: bytes) -> None:
    sys.stdout.buffer.write(data)
    sys.stdout.buffer.flush()


if __name__ == "__main__":
    allow_many_files()
    _serve()
