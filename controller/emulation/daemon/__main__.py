"""The controller's process. Its standard input is a socket to its launcher, which sends a `Start`.

If the socket then closes, the launcher is gone and the emulation goes down. One more byte instead leaves it
running in the background. The arguments are descriptors: the control socket, and the folders' locks.
"""

import asyncio
import contextlib
import gc
import os
import signal
import socket
import subprocess
import sys
from collections.abc import AsyncIterator

import uvloop

from slnc.controller.backends.mininet import backend
from slnc.controller.backends.mininet.backend import Fabric
from slnc.controller.backends.mininet.machine import ForkServer, Nursery
from slnc.controller.backends.mininet.processes import allow_many_files
from slnc.controller.core.plan import Plan
from slnc.controller.emulation import registry
from slnc.controller.emulation.backend import LocalSite, Site
from slnc.controller.emulation.daemon.dispatcher import EXPECTED_ERRORS, Connection, Dispatcher, failure_of
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.requests import Answer, Request, Start
from slnc.controller.emulation.settings import Settings
from slnc.controller.plans.plan_file import from_document
from slnc.controller.progress import Progress
from slnc.node_agent.linux.process import answer_promptly
from slnc.node_agent.protocol import rpc

_LAST_ANSWERS_SECONDS = 0.01


class _Launcher:
    def __init__(self) -> None:
        self.socket = socket.socket(fileno=0)

    def read_start(self) -> Start:
        reader = rpc.ParcelReader()
        while data := self.socket.recv(2**20):
            for parcel in reader.feed(data):
                return parcel.value(Start)
        raise ConnectionError

    def say(self, kind: Answer, value: object) -> None:
        self.socket.sendall(rpc.encode(kind, value))

    def progress(self, what: str, done: int, total: int) -> None:
        self.say(Answer.PROGRESS, (what, done, total))

    def wants_it_to_stay(self) -> bool:
        try:
            return bool(self.socket.recv(1))
        except ConnectionError:
            return False


async def _serve(supervisor: Supervisor, launcher: _Launcher, listener: socket.socket) -> int:
    """Returns the exit status, which tells the launcher whether a signal ended the emulation."""
    loop, desk, status = asyncio.get_running_loop(), Dispatcher(supervisor), 0

    def on_a_signal(number: int) -> None:
        nonlocal status
        status = 128 + number
        desk.stopping.set()

    def on_the_launchers_word() -> None:
        loop.remove_reader(launcher.socket.fileno())
        if not launcher.wants_it_to_stay():
            desk.stopping.set()

    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, on_a_signal, number)
    try:
        await supervisor.start(launcher.progress)
    except BaseException:
        await supervisor.stop()
        raise
    try:
        await desk.open()
        server = await loop.create_unix_server(lambda: Connection(desk), sock=listener)
        rpc.prepare(Request)
        gc.freeze()  # a collection of all that was imported would hold up a switch
        answer_promptly()
        launcher.say(Answer.RESULT, None)
        loop.add_reader(launcher.socket.fileno(), on_the_launchers_word)
        await desk.stopping.wait()
        server.close()
    finally:
        await desk.close()
        await asyncio.sleep(_LAST_ANSWERS_SECONDS)
    return status


@contextlib.asynccontextmanager
async def _on_this_machine(
    plan: Plan, settings: Settings, progress: Progress
) -> AsyncIterator[tuple[Fabric, dict[str, Site]]]:
    network, field = plan.code.network, plan.code.field
    with contextlib.closing(ForkServer(field.order, field.polynomial)) as fork_server:
        if settings.borrowed:
            fabric = Fabric.borrow(network, settings.borrowed)
        else:
            fabric = backend.build(network, settings.mtu, progress)
        with contextlib.closing(fabric):
            yield fabric, dict.fromkeys(network.nodes, LocalSite(Nursery(fork_server)))


async def _emulate(launcher: _Launcher, listener: socket.socket) -> int:
    start = launcher.read_start()
    plan, settings = from_document(start.plan), start.settings
    plan.verify(launcher.progress)  # whoever handed it over
    if settings.cluster:
        from slnc.controller.backends.mininet.cluster.machine import spread

        ground = spread(plan, settings, settings.cluster, launcher.progress)
    else:
        ground = _on_this_machine(plan, settings, launcher.progress)
    async with ground as (fabric, sites):
        return await _serve(Supervisor(plan, settings, fabric, sites), launcher, listener)


def main() -> int:
    allow_many_files()
    for held in sys.argv[1:]:  # Mininet's shells must not keep them
        os.set_inheritable(int(held), False)
    launcher, status = _Launcher(), 0
    with contextlib.suppress(ConnectionError), socket.socket(fileno=int(sys.argv[1])) as listener:
        try:
            status = uvloop.run(_emulate(launcher, listener))
        except (*EXPECTED_ERRORS, subprocess.TimeoutExpired) as error:
            launcher.say(Answer.FAILURE, failure_of(error))
    registry.sweep()
    return status


if __name__ == "__main__":
    sys.exit(main())
