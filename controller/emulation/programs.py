"""Running a user's program on a host, so that it ends with the emulation at the latest."""

import os
import select
import signal
import subprocess
import threading
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from . import runtime
from .client import Client
from .processes import environment, inside, kill_all_in, network_namespace


def popen(client: Client, node: object, command: Sequence[str], **options: Any) -> "subprocess.Popen[Any]":
    if isinstance(command, str) or not command:
        raise InputError('give the program and its arguments, such as ["ip", "address"] or `-- ip address`')
    host = client.call("host", node=str(node))
    options["env"] = (options.get("env") or environment()) | {"SLNC_NAME": client.name}
    process = subprocess.Popen(inside(host["pid"], [os.fspath(word) for word in command]), **options)
    threading.Thread(target=_watch, args=(client.name, host, process, os.pidfd_open(process.pid)), daemon=True).start()
    return process


def wait_as_a_shell(process: "subprocess.Popen[Any]") -> int:
    """Leave Ctrl-C to the program, and give its status as a shell would."""
    while True:
        try:
            status = process.wait()
        except KeyboardInterrupt:
            if os.isatty(0) and os.tcgetpgrp(0) == os.getpgrp():
                continue  # the terminal has told the program too
            process.send_signal(signal.SIGINT)
        else:
            return status if status >= 0 else 128 - status


def _watch(name: str, host: dict[str, Any], process: "subprocess.Popen[Any]", exited: int) -> None:
    """A controller that is killed cannot end the program, so this does."""
    try:
        # Holding the namespace open keeps its number from being given to another.
        with open(f"/proc/{host['pid']}/ns/net", "rb"), runtime.connect(name) as connection:
            namespace = network_namespace(host["pid"])
            connection.sendall(b'{"op": "wait"}\n')
            poller = select.poll()
            for fd in (exited, connection.fileno()):
                poller.register(fd, select.POLLIN)
            if exited in dict(poller.poll()):
                return
            if not host["borrowed"]:
                kill_all_in([namespace])
    except (OSError, RuntimeError):
        pass  # the emulation is gone already
    finally:
        os.close(exited)
    process.kill()
