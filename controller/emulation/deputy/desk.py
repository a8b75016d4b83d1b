"""Hands each order to the part of the deputy that it concerns, and answers it."""

import asyncio
import contextlib
import functools
import subprocess
import time
import traceback
from typing import Any

from ....node_agent.protocol import channel
from ...errors import EmulationError
from ..cluster import orders
from ..fabric.nursery import Nursery
from ..fabric.spawner import Spawner
from .agents import Agents
from .files import Attached, Files
from .hosts import Hosts
from .janitor import Janitor
from .survey import Survey
from .tethers import Tethers
from .uplink import Uplink


class Desk:
    """A deputy that only surveys its machine is never told to `Begin`."""

    def __init__(self, uplink: Uplink, janitor: Janitor) -> None:
        self._uplink, self._janitor = uplink, janitor
        self._cleanup = contextlib.ExitStack()
        self._survey = self._cleanup.enter_context(contextlib.closing(Survey()))
        self._under_way: set[asyncio.Task[Any]] = set()

    def take(self, parcel: channel.Parcel) -> None:
        """Quick orders are carried out at once, and so in order. Slow ones are tasks."""
        try:
            reply = self._obey(parcel.value(orders.Order), parcel.attachment)
        except Exception as error:
            return self._refuse(parcel.number, error)
        if not asyncio.iscoroutine(reply):
            return self._reply(parcel.number, reply)
        task = asyncio.create_task(reply)
        self._under_way.add(task)
        task.add_done_callback(functools.partial(self._finish, parcel.number))

    def close(self) -> None:
        self._cleanup.close()

    def _obey(self, order: orders.Order, attachment: bytes) -> object:
        if isinstance(order, orders.AgentOrder):
            return self._agents.obey(order, attachment)
        if isinstance(order, orders.FileOrder):
            return self._files.obey(order, attachment)
        if isinstance(order, orders.HostOrder):
            return asyncio.to_thread(self._hosts.obey, order)
        if isinstance(order, orders.SurveyOrder):
            return asyncio.to_thread(self._survey.obey, order)
        match order:
            case orders.ReadClock():
                return time.monotonic()
            case orders.Begin():
                return self._begin(order)
            case orders.Tether():
                self._tethers.hold(order.token, order.number, attachment)
            case orders.Untether():
                self._tethers.release(order.token)
        return None

    def _begin(self, order: orders.Begin) -> str:
        folder = self._janitor.folder
        spawner = self._cleanup.enter_context(contextlib.closing(Spawner(order.order, order.polynomial)))
        self._hosts = Hosts(self._janitor)
        self._agents = Agents(Nursery(spawner), self._hosts, self._uplink, order.has_the_source)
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
        if number != channel.NO_REPLY:
            self._uplink.send(number, *(reply if isinstance(reply, Attached) else Attached(reply, b"")))

    def _refuse(self, number: int, error: BaseException) -> None:
        if not isinstance(error, OSError | EmulationError | subprocess.TimeoutExpired):
            traceback.print_exception(error)
        self._uplink.tell(orders.Refusal(number, getattr(error, "strerror", None) or str(error) or repr(error)))
