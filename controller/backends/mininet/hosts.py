"""What is done to the Mininet hosts of one machine. The controller does it on its own, and a worker on any other."""

import subprocess
from collections.abc import Sequence
from typing import NamedTuple, assert_never

from slnc.controller.backends.mininet import host_file, interfaces, traffic_control
from slnc.controller.backends.mininet.interfaces import Interface
from slnc.controller.backends.mininet.preflight import COMMAND_SECONDS
from slnc.controller.errors import EmulationError
from slnc.node_agent.protocol.rpc import Request


class Outcome(NamedTuple):
    """Of a command. The status is None if it took too long."""

    status: int | None
    printed: str


class Adopt(Request[None], frozen=True):
    """These hosts are the emulation's: prepare them, and end them at the end. `addresses` are by host name."""

    host_pids: list[int]
    addresses: dict[str, str]


class MakeDevices(Request[None], frozen=True):
    commands: list[str]


class BringUp(Request[None], frozen=True):
    interfaces: list[Interface]


class ChangeInterfaces(Request[None], frozen=True):
    changes: list[traffic_control.Change]
    frame_bytes: int


class Run(Request[Outcome], frozen=True):
    """A command, with `text` as its input."""

    host_pid: int
    command: list[str]
    text: str


HostRequest = Adopt | MakeDevices | BringUp | ChangeInterfaces | Run


def perform(request: HostRequest) -> Outcome | None:
    """It blocks."""
    match request:
        case Adopt():
            interfaces.prepare_hosts(request.host_pids)
            host_file.install(request.host_pids, request.addresses)
        case MakeDevices():
            interfaces.make_devices(request.commands)
        case BringUp():
            interfaces.bring_up(request.interfaces)
        case ChangeInterfaces():
            _change_interfaces(request)
        case Run():
            return _run(request.host_pid, request.command, request.text)
        case _:
            assert_never(request)
    return None


def _change_interfaces(request: ChangeInterfaces) -> None:
    try:
        traffic_control.apply(request.changes, request.frame_bytes)
    except OSError as error:
        raise EmulationError(f"cannot change a link: {error.strerror or error}; see `slnc doctor`") from None


def _run(host_pid: int, command: Sequence[str], text: str) -> Outcome:
    """As Mininet's `host.popen`, but in the controller's session, where priorities count among agents."""
    try:
        done = subprocess.run(
            ["mnexec", "-a", str(host_pid), *command],
            input=text.encode(),
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            timeout=COMMAND_SECONDS,
        )
    except subprocess.TimeoutExpired:
        return Outcome(None, "")
    return Outcome(done.returncode, done.stdout.decode(errors="replace"))
