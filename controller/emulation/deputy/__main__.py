"""The deputy's process. Orders come on its standard input, and replies leave on its standard output.

It ends when the controller hangs up or falls silent, and leaves nothing behind.
"""

import asyncio
import contextlib
import os
import signal

from ....node_agent.devices.process import answer_promptly, call_self
from ..fabric.processes import allow_many_files, search_path
from .desk import Desk
from .janitor import Janitor
from .uplink import Uplink


async def _serve(janitor: Janitor) -> None:
    uplink = Uplink()
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        asyncio.get_running_loop().add_signal_handler(number, uplink.ended.set)
    with contextlib.closing(Desk(uplink, janitor)) as desk:
        await uplink.serve(desk.take)


def main() -> None:
    os.environ["PATH"] = search_path()
    os.chdir("/")
    allow_many_files()
    call_self("slnc deputy")
    answer_promptly()
    with contextlib.closing(Janitor()) as janitor:
        asyncio.run(_serve(janitor))


if __name__ == "__main__":
    main()
