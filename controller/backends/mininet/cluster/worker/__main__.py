"""The worker's end of the connection to its controller. Nothing here blocks, so silence is always noticed.

Hands each order to the part of the worker that it concerns, and answers it.

The worker's process. Orders come on its standard input, and replies leave on its standard output.

It ends when the controller hangs up or falls silent, and leaves nothing behind.
"""

import asyncio
import contextlib
import functools
import os
import signal
import subprocess
import time
import traceback
from typing import Any

from slnc.controller.backends.mininet.cluster import requests
from slnc.controller.backends.mininet.cluster.worker.agents import Agents, Hosts
from slnc.controller.backends.mininet.cluster.worker.connection import Uplink
from slnc.controller.backends.mininet.cluster.worker.files import Attached, Files
from slnc.controller.backends.mininet.cluster.worker.preflight import Survey
from slnc.controller.backends.mininet.cluster.worker.programs import Tethers
from slnc.controller.backends.mininet.cluster.worker.reaper import Reaper
from slnc.controller.backends.mininet.machine import ForkServer, Nursery
from slnc.controller.backends.mininet.processes import allow_many_files, search_path
from slnc.controller.errors import EmulationError
from slnc.node_agent.linux.process import answer_promptly, call_self
from slnc.node_agent.protocol import rpc


class Dispatcher:
    """A worker that only surveys its machine is never told to `Begin`."""

    def __init__(self, uplink: Uplink, reaper: Reaper) -> None:
        self._uplink, self._reaper = uplink, reaper
        self._cleanup = contextlib.ExitStack()
        self._survey = self._cleanup.enter_context(contextlib.closing(Survey()))
        self._under_way: set[asyncio.Task[Any]] = set()

    def take(self, parcel: rpc.Parcel) -> None:
        """Quick orders are carried out at once, and so in order. Slow ones are tasks."""
        try:
            reply = self._obey(parcel.value(requests.Order), parcel.attachment)
        except Exception as error:
            return self._refuse(parcel.number, error)
        if not asyncio.iscoroutine(reply):
            return self._reply(parcel.number, reply)
        task = asyncio.create_task(reply)
        self._under_way.add(task)
        task.add_done_callback(functools.partial(self._finish, parcel.number))

    def close(self) -> None:
        self._cleanup.close()

    def _obey(self, order: requests.Order, attachment: bytes) -> object:
        if isinstance(order, requests.AgentRequest):
            return self._agents.obey(order, attachment)
        if isinstance(order, requests.FileRequest):
            return self._files.obey(order, attachment)
        if isinstance(order, requests.HostRequest):
            return asyncio.to_thread(self._hosts.obey, order)
        if isinstance(order, requests.PreflightRequest):
            return asyncio.to_thread(self._survey.obey, order)
        match order:
            case requests.ReadClock():
                return time.monotonic()
            case requests.Begin():
                return self._begin(order)
            case requests.Tether():
                self._tethers.hold(order.token, order.number, attachment)
            case requests.Untether():
                self._tethers.release(order.token)
        return None

    def _begin(self, order: requests.Begin) -> str:
        folder = self._reaper.folder
        fork_server = self._cleanup.enter_context(contextlib.closing(ForkServer(order.order, order.polynomial)))
        self._hosts = Hosts(self._reaper)
        self._agents = Agents(Nursery(fork_server), self._hosts, self._uplink, order.has_the_source)
        self._files = Files(folder, order.folders)
        self._tethers = Tethers(folder)
        return str(folder)

    def _finish(self, number: int, task: asyncio.Task[Any]) -> None:
        self._under_way.discard(task)
        if task.cancelled():
            return
        if error := task.exception():
            self._refuse(number, error)
        else:
            self._reply(number, task.result())

    def _reply(self, number: int, reply: object) -> None:
        if number != rpc.NO_REPLY:
            self._uplink.send(number, *(reply if isinstance(reply, Attached) else Attached(reply, b"")))

    def _refuse(self, number: int, error: BaseException) -> None:
        if not isinstance(error, OSError | EmulationError | subprocess.TimeoutExpired):
            traceback.print_exception(error)
        self._uplink.tell(requests.Refusal(number, getattr(error, "strerror", None) or str(error) or repr(error)))


async def _serve(reaper: Reaper) -> None:
    uplink = Uplink()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, uplink.ended.set)
    with contextlib.closing(Dispatcher(uplink, reaper)) as desk:
        await uplink.serve(desk.take)


def main() -> None:
    os.environ["PATH"] = search_path()
    os.chdir("/")
    allow_many_files()
    call_self("slnc worker")
    answer_promptly()
    with contextlib.closing(Reaper()) as reaper:
        asyncio.run(_serve(reaper))


if __name__ == "__main__":
    main()
