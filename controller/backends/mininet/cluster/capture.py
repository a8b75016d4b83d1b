"""A tap in a cluster: a process on each machine holds the rings, and hands their frames over inside ssh.

Run as a program, this is that process. It ends when its input does, or stays empty for long.
"""

import contextlib
import socket
import time
from collections import Counter
from collections.abc import Container, Iterator, Mapping

import numpy as np
from msgspec import Struct

from slnc.controller.backends.mininet.capture import LocalCapture
from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.cluster.requests import SILENCE_SECONDS
from slnc.controller.backends.mininet.setup import Login, Probe
from slnc.controller.emulation.client import wait_or_kill
from slnc.controller.emulation.requests import ERRORS
from slnc.controller.errors import EmulationError
from slnc.node_agent.linux.poller import is_readable
from slnc.node_agent.linux.process import end_with_parent
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Reply, Request
from slnc.node_agent.protocol.wire import Received

_START_SECONDS, _ANSWER_SECONDS = 30.0, 6.0
_ASK_SECONDS = 0.02  # nothing wakes the tap when a frame comes on another machine


class _Open(Request[None], frozen=True):
    probes: dict[int, Probe]
    frame_bytes: int


class _Discard(Request[None], frozen=True):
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


class _Read(Request[_Round], frozen=True):
    ports: list[int]


class ClusterCapture:
    """A `Capture` on several machines."""

    def __init__(self, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        end_with_parent()
        self._machines = [
            _OneMachine(login, {port: probe for port, probe in probes.items() if probe.login == login}, frame_bytes)
            for login in dict.fromkeys(probe.login for probe in probes.values() if probe.login)
        ]
        for machine in self._machines:  # only now, so that they all log in at once
            machine.open()

    @property
    def overflows(self) -> Counter[int]:
        return sum((machine.overflows for machine in self._machines), Counter())

    @property
    def is_lost(self) -> bool:
        return any(machine.is_lost for machine in self._machines)

    def date(self) -> float:
        return time.time()

    def read(self, ports: Container[int]) -> Iterator[tuple[int, Received]]:
        for machine in self._machines:
            yield from machine.read(ports)

    def discard(self) -> None:
        for machine in self._machines:
            machine.call(_Discard())

    def wait(self, seconds: float | None, fd: int | None = None) -> bool:
        seconds = _ASK_SECONDS if seconds is None else seconds
        if fd is None:
            time.sleep(seconds)
        return fd is not None and is_readable(fd, seconds)


class _OneMachine:
    """Once it `is_lost`, it hears nothing more."""

    def __init__(self, login: Login, probes: Mapping[int, Probe], frame_bytes: int) -> None:
        self._name, self._probes, self._frame_bytes = login.machine, dict(probes), frame_bytes
        ours, theirs = socket.socketpair()
        with theirs:
            self._ssh = ssh.start(ssh.module_as_root(login, __name__), stdin=theirs.fileno(), stdout=theirs.fileno())
        self._client = rpc.BlockingClient(ours, ERRORS, awaits_greeting=True)
        self.overflows = Counter[int]()
        self.is_lost = False

    def open(self) -> None:
        self._client.socket.settimeout(_START_SECONDS)
        try:
            self._client.call(_Open(self._probes, self._frame_bytes))
        except (EOFError, OSError, EmulationError) as error:
            raise EmulationError(f"on {self._name}: {str(error) or 'its login failed'}") from None
        self._client.socket.settimeout(_ANSWER_SECONDS)

    def read(self, ports: Container[int]) -> Iterator[tuple[int, Received]]:
        if not (answer := self.call(_Read([port for port in self._probes if port in ports]))):
            return
        self.overflows = Counter(answer.value.overflows)
        frames = np.frombuffer(answer.attachment, np.uint8).reshape(-1, self._frame_bytes)
        for catch in answer.value.catches:
            caught, frames = np.split(frames, [len(catch.sizes)])
            yield catch.port, Received(caught, np.array(catch.sizes, np.uint32), catch.number)

    def call(self, request: Request[Reply]) -> rpc.Attached[Reply] | None:
        with contextlib.suppress(EOFError, OSError):
            if not self.is_lost:
                return self._client.call_for_attachment(request)
        self.is_lost = True
        self._client.close()
        wait_or_kill(self._ssh, 0)
        return None


class _Rings:
    """On the other machine."""

    def handle(self, request: _Open | _Discard | _Read, _: rpc.Call) -> object:
        match request:
            case _Open():
                self._capture = LocalCapture(request.probes, request.frame_bytes)
            case _Discard():
                self._capture.discard()
            case _Read():
                return self._one_round(request.ports)
        return None

    def _one_round(self, ports: list[int]) -> rpc.Attached[_Round]:
        catches, frames = [], []
        for port, received in self._capture.read(ports):
            catches.append(_Catch(port, received.number, received.sizes.tolist()))
            frames.append(received.frames.tobytes())
        return rpc.Attached(_Round(catches, dict(+self._capture.overflows)), b"".join(frames))


def _serve() -> None:
    server = rpc.BlockingServer(_Open | _Discard | _Read, _Rings().handle, fd=0, errors=ERRORS, output_fd=1)
    server.write(rpc.GREETING)
    with contextlib.suppress(EOFError, ConnectionError):
        while is_readable(0, SILENCE_SECONDS):
            server.serve()


if __name__ == "__main__":
    _serve()
