"""Running a user's program on a host, so that it ends with the emulation at the latest."""

import contextlib
import os
import select
import signal
import socket
import subprocess
import threading
from collections.abc import Callable, Sequence
from typing import Any

from slnc.controller.backends.mininet.cluster.worker.programs import Program
from slnc.controller.backends.mininet.processes import family_in_its_group, inside, kill_all_in, network_namespace
from slnc.controller.backends.mininet.setup import GetHost, Host
from slnc.controller.emulation.client import Client, environment, module_command
from slnc.controller.emulation.requests import AwaitTheEnd
from slnc.controller.errors import InputError
from slnc.node_agent.linux.process import memfd_create, pidfd_open

_FOR_THE_PROGRAM_ALONE = (signal.SIGUSR1, signal.SIGUSR2)
_PASSED_ON = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGQUIT, *_FOR_THE_PROGRAM_ALONE)
_SENT_BY_THE_KERNEL = 0x80
_POLL_SECONDS = 0.5  # in case another thread has taken the signal of the program's end


def popen(client: Client, node: str, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
    if isinstance(command, str) or not command:
        raise InputError('give the program and its arguments, such as ["ip", "address"] or `-- ip address`')
    host = client.call(GetHost(node))
    if host.login:
        return _popen_in_a_cluster(client.name, node, host, command, options)
    options["env"] = (options.get("env") or environment()) | {"SLNC_NAME": client.name}
    with contextlib.ExitStack() as held:
        # Holding the namespace open keeps its number from being given to another.
        held.enter_context(open(f"/proc/{host.pid}/ns/net", "rb"))
        namespace = None if host.borrowed else network_namespace(host.pid)
        connection = held.enter_context(contextlib.closing(client.connect()))
        connection.begin(AwaitTheEnd())
        process = subprocess.Popen(inside(host.pid, [os.fspath(word) for word in command]), **options)
        exited = held.enter_context(open(pidfd_open(process.pid), "rb"))
        arguments = held.pop_all(), process, exited.fileno(), connection.socket, namespace
    threading.Thread(target=_watch, args=arguments, daemon=True).start()
    return process


def run_as_a_shell(start: Callable[[], "subprocess.Popen[Any]"]) -> int:
    """Start a program, pass it the signals that this process gets, and give its status as a shell would."""
    early: list[int] = []
    for number in _PASSED_ON:  # caught and not yet blocked, since the program would inherit a block
        signal.signal(number, lambda number, _: early.append(number))
    process = start()
    awaited = {*_PASSED_ON, signal.SIGCHLD}
    signal.pthread_sigmask(signal.SIG_BLOCK, awaited)
    for each in early:
        _signal_with_its_children(process.pid, each)
    while (status := process.poll()) is None:
        received = signal.sigtimedwait(awaited, _POLL_SECONDS)
        # What comes from the terminal has reached the program too.
        if received and received.si_signo in _PASSED_ON and received.si_code != _SENT_BY_THE_KERNEL:
            _signal_with_its_children(process.pid, received.si_signo)
    return status if status >= 0 else 128 - status


def _signal_with_its_children(pid: int, number: int) -> None:
    """As Ctrl-C would: a shell script passes no signal on to the command that it waits for."""
    for each in [pid] if number in _FOR_THE_PROGRAM_ALONE else family_in_its_group(pid):
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.kill(each, number)


def _popen_in_a_cluster(
    name: str, node: str, host: Host, command: Sequence[str], options: dict[str, Any]
) -> "subprocess.Popen[Any]":
    given = options.pop("env", None)
    program = Program(
        command=[os.fsdecode(word) for word in command],
        working_folder=os.path.abspath(options.pop("cwd", None) or "."),
        environment=given and {os.fsdecode(key): os.fsdecode(value) for key, value in given.items()},
        name=name,
        host_pid=host.pid,
    )
    if os.isatty(0):  # ssh reads its input whether the program does or not, and would take the user's typing
        options.setdefault("stdin", subprocess.DEVNULL)
    with open(memfd_create("slnc-program"), "w+b", buffering=0) as file:
        file.write(program.encode())
        options["pass_fds"] = [*options.get("pass_fds", ()), file.fileno()]
        proxy = [*module_command("slnc.controller.backends.mininet.cluster.proxy"), name, node, str(file.fileno())]
        return subprocess.Popen(proxy, env=environment(), **options)


def _watch(
    held: contextlib.ExitStack,
    process: "subprocess.Popen[Any]",
    exited: int,
    connection: socket.socket,
    namespace: str | None,
) -> None:
    """A controller that is killed cannot end the program, so this does."""
    signal.pthread_sigmask(signal.SIG_BLOCK, {*_PASSED_ON, signal.SIGCHLD})  # they are for the main thread
    with held:
        poller = select.poll()
        for fd in (exited, connection.fileno()):
            poller.register(fd, select.POLLIN)
        if exited in dict(poller.poll()):
            return
        # The program goes last, and cannot end before that: this process may end with it.
        process.send_signal(signal.SIGSTOP)
        kill_all_in([namespace], spare=process.pid)
        process.kill()
