"""The worker's process. Requests come on its standard input, and replies leave on its standard output.

It ends when the controller hangs up or falls silent, and leaves nothing behind.
"""

import asyncio
import contextlib
import os
import signal
import time

from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.worker.agents import Agents, Hosts
from slnc.controller.backends.mininet.cluster.worker.connection import ControllerConnection
from slnc.controller.backends.mininet.cluster.worker.files import Files
from slnc.controller.backends.mininet.cluster.worker.preflight import Preflight
from slnc.controller.backends.mininet.cluster.worker.programs import ProgramPipes
from slnc.controller.backends.mininet.cluster.worker.reaper import Reaper
from slnc.controller.backends.mininet.hosts import HostRequest
from slnc.controller.backends.mininet.machine import ForkServer, LocalMachine
from slnc.controller.emulation.client import search_path
from slnc.controller.files import allow_many_files
from slnc.node_agent.linux.process import prefer_low_latency, set_process_name
from slnc.node_agent.protocol import rpc


class Dispatcher:
    """Hands each request to the part that it concerns. A worker that only checks its machine never gets a `Begin`."""

    def __init__(self, controller: ControllerConnection, reaper: Reaper) -> None:
        self._controller, self._reaper = controller, reaper
        self._cleanup = contextlib.ExitStack()
        self._preflight = self._cleanup.enter_context(contextlib.closing(Preflight()))

    def handle(self, request: requests.WorkerRequest, call: rpc.Call) -> object:
        """Quick requests are carried out at once, and so in order. Slow ones become tasks."""
        if isinstance(request, requests.AgentRequest):
            return self._agents.handle(request, call.attachment)
        if isinstance(request, requests.FileRequest):
            return self._files.handle(request, call.attachment)
        if isinstance(request, HostRequest):
            return asyncio.to_thread(self._hosts.handle, request)
        if isinstance(request, requests.PreflightRequest):
            return asyncio.to_thread(self._preflight.handle, request)
        match request:
            case requests.ReadClock():
                return time.monotonic()
            case requests.Begin():
                return self._begin(request)
            case requests.AllowProgram():
                self._programs.hold(request.token, request.number, call.attachment)
            case requests.EndProgram():
                self._programs.release(request.token)
        return None

    def close(self) -> None:
        self._cleanup.close()

    def _begin(self, request: requests.Begin) -> str:
        folder = self._reaper.folder
        machine = LocalMachine(ForkServer(request.order, request.polynomial))
        self._cleanup.callback(machine.close)
        self._hosts = Hosts(self._reaper)
        self._agents = Agents(machine, self._hosts, self._controller, request.has_the_source)
        self._files = Files(folder, request.folders)
        self._programs = ProgramPipes(folder)
        return str(folder)


async def _serve(reaper: Reaper) -> None:
    controller = ControllerConnection()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, controller.ended.set)
    with contextlib.closing(Dispatcher(controller, reaper)) as dispatcher:
        await controller.serve(dispatcher.handle)


def main() -> None:
    os.environ["PATH"] = search_path()
    os.chdir("/")
    allow_many_files()
    set_process_name("slnc worker")
    prefer_low_latency()
    with contextlib.closing(Reaper()) as reaper:
        asyncio.run(_serve(reaper))


if __name__ == "__main__":
    main()
