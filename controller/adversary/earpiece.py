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

from ...node_agent.devices.waiting import is_readable
from ...node_agent.protocol import channel
from ...node_agent.protocol.channel import Question
from ...node_agent.protocol.wire import Received
from ..emulation.cluster import ssh
from ..emulation.cluster.orders import GREETING, SILENCE_SECONDS
from ..emulation.control.requests import Probe
from ..emulation.control.settings import Login
from ..emulation.fabric.processes import allow_many_files, wait_or_kill
from ..errors import EmulationError
from .ears import Ears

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


class RemoteEars:
    """As `Ears`. Once the machine `is_lost`, they hear nothing more."""

    def __init__(self, login: Login, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        self._machine, self._ports, self._frame_bytes = login.machine, list(probes), frame_bytes
        self._socket, theirs = socket.socketpair()
        with theirs:
            command = ssh.module_as_root(login, "slnc.controller.adversary.earpiece")
            self._ssh = ssh.start(command, stdin=theirs.fileno(), stdout=theirs.fileno())
        self._opening = _Open(dict(probes), frame_bytes)
        self._reader = channel.ParcelReader(2 * channel.MAX_PARCEL_BYTES)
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

    def _exchange(self, order: Question[Any]) -> channel.Parcel | None:
        try:
            if not self.is_lost:
                self._socket.sendall(channel.encode(1, order))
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
    reader, ears = channel.ParcelReader(), None
    _write(GREETING)
    while is_readable(0, SILENCE_SECONDS) and (data := os.read(0, _READ_BYTES)):
        for parcel in reader.feed(data):
            match parcel.value(_Open | _Discard | _Read):
                case _Open() as order:
                    try:
                        ears = Ears(order.probes, order.frame_bytes)
                    except (OSError, EmulationError) as error:
                        return _write(channel.encode(1, str(error)))
                case _Discard() if ears:
                    ears.discard()
                case _Read() as order if ears:
                    _write(channel.encode(1, *_one_round(ears, order.ports)))
                    continue
            _write(channel.encode(1, None))


def _one_round(ears: Ears, ports: list[int]) -> tuple[_Round, bytes]:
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
