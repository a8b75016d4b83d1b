"""The controller's process. Its launcher holds its standard input and output until it is ready.

The first line of input has the plan and the settings. If the input then ends without a second line,
the launcher is gone and the emulation goes down; a second line leaves it running in the background.
"""

import asyncio
import contextlib
import json
import os
import resource
import signal
import socket
import sys
from typing import Any

from ...node_agent.process import answer_promptly
from ..errors import EmulationError
from ..plan_file import from_document
from . import runtime
from .client import wrap_error
from .fabric import Fabric
from .links import check_possible
from .requests import Requests
from .server import Connection
from .settings import Settings
from .supervisor import Supervisor


def _say(message: dict[str, Any]) -> None:
    os.write(1, json.dumps(message).encode() + b"\n")


def _progress(what: str, done: int, total: int) -> None:
    _say({"progress": [what, done, total]})


async def _run(supervisor: Supervisor, listener: socket.socket) -> None:
    loop, requests = asyncio.get_running_loop(), Requests(supervisor)

    def on_input() -> None:
        loop.remove_reader(0)
        if not os.read(0, 64):
            requests.stopping.set()

    loop.add_reader(0, on_input)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, requests.stopping.set)
    try:
        await supervisor.start(_progress)
        server = await loop.create_unix_server(lambda: Connection(requests), sock=listener)
        answer_promptly()
        _say({"result": None})
        await requests.stopping.wait()
        server.close()
    finally:
        await supervisor.stop()


def main() -> None:
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    with contextlib.suppress(BrokenPipeError), socket.socket(fileno=int(sys.argv[1])) as listener:
        for held in sys.argv[1:]:  # the socket and the folders' locks, which Mininet's shells must not keep
            os.set_inheritable(int(held), False)
        if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
            return
        start = json.loads(line)
        plan, settings = from_document(start["plan"]), Settings(**start["settings"])
        network = plan.code.network
        try:
            for edge in () if settings.ideal_links else network.edges:
                check_possible(edge, "run without the topology's impairments: `slnc up --ideal-links`")
            if settings.borrowed:
                fabric = Fabric.borrow(network, settings.borrowed)
            else:
                fabric = Fabric.build(network, settings.mtu, _progress)
            with contextlib.closing(fabric):
                asyncio.run(_run(Supervisor(plan, settings, fabric), listener))
        except (ValueError, EmulationError) as error:
            _say(wrap_error(error))
    runtime.sweep()


if __name__ == "__main__":
    main()
