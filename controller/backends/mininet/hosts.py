"""What is done to the Mininet hosts of one machine. The controller does it on its own, and a worker on any other."""

import functools
import subprocess
from collections.abc import Sequence
from typing import NamedTuple, assert_never

from slnc.controller.backends.mininet import host_file, interfaces, mirroring, traffic_control
from slnc.controller.backends.mininet.interfaces import Interface
from slnc.controller.backends.mininet.preflight import COMMAND_SECONDS
from slnc.controller.backends.mininet.processes import on_hosts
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


class HostMirrors(NamedTuple):
    host_pid: int
    mirrors: list[mirroring.Mirror]


class InstallMirrors(Request[list[bool]], frozen=True):
    """The reply says which hosts have theirs. A kernel may lack the filter or the action."""

    hosts: list[HostMirrors]


class BypassMirrors(Request[None], frozen=True):
    """Each of the `interfaces` is a host's process id and a name."""

    interfaces: list[tuple[int, str]]
    is_on: bool


class CountMirrored(Request[list[list[mirroring.Counts]]], frozen=True):
    hosts: list[HostMirrors]


class Run(Request[Outcome], frozen=True):
    """A command, with `text` as its input."""

    host_pid: int
    command: list[str]
    text: str


MirrorRequest = InstallMirrors | BypassMirrors | CountMirrored
HostRequest = Adopt | MakeDevices | BringUp | ChangeInterfaces | MirrorRequest | Run


def perform(request: HostRequest) -> object:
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
        case InstallMirrors() | BypassMirrors() | CountMirrored():
            try:
                return _mirror(request)
            except OSError as error:
                raise EmulationError(f"cannot reach a host's filters: {error.strerror or error}") from None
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


def _mirror(request: MirrorRequest) -> object:
    if isinstance(request, BypassMirrors):
        on_hosts(
            (pid, functools.partial(mirroring.set_bypass, name, request.is_on)) for pid, name in request.interfaces
        )
        return None
    work = _try_to_install if isinstance(request, InstallMirrors) else mirroring.counts
    return on_hosts((pid, functools.partial(work, mirrors)) for pid, mirrors in request.hosts)


def _try_to_install(mirrors: Sequence[mirroring.Mirror]) -> bool:
    try:
        mirroring.install(mirrors)
    except OSError:
        return False
    return True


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
