"""The command lines that reach a machine. Nothing here can wait at a prompt, forward anything, or open a port.

ssh hands its command to the remote login shell, of whatever kind. So only slnc's own words and the path of
Python go there, quoted. Users' text travels in requests.
"""

import os
import shlex
import subprocess
from collections.abc import Sequence
from typing import Any

from slnc.controller.backends.mininet.setup import Login
from slnc.controller.emulation.client import TUNING, search_path
from slnc.controller.emulation.settings import LOCALHOST

CONNECT_SECONDS = 5
_OPTIONS = {
    "BatchMode": "yes",
    "ConnectTimeout": CONNECT_SECONDS,
    "ConnectionAttempts": 1,
    "ServerAliveInterval": 5,
    "ServerAliveCountMax": 4,
    "ForwardAgent": "no",
    "ForwardX11": "no",
    "ClearAllForwardings": "yes",
    "ControlPersist": "no",
    "PermitLocalCommand": "no",
    "RemoteCommand": "none",
    "EscapeChar": "none",
    "LogLevel": "ERROR",
}


def as_user(login: Login, command: Sequence[str], terminal: bool = False, shared: str | None = None) -> list[str]:
    """`shared` is the socket of a connection to go through."""
    if login.machine == LOCALHOST:
        return list(command)
    flags = ["-tt" if terminal else "-T", "-o", "ControlMaster=no"]
    return [*_ssh(login, flags, shared), shlex.join(command)]


def as_root(login: Login, command: Sequence[str], terminal: bool = False, shared: str | None = None) -> list[str]:
    sudo = ["sudo", "-n", "--"] if login.needs_sudo else []
    return as_user(login, [*sudo, *command], terminal, shared)


def module_as_root(login: Login, module: str, *arguments: str, terminal: bool = False) -> list[str]:
    """-B, as root's compiled files would be in the way of the installation's owner."""
    tuning = [f"{key}={value}" for key, value in TUNING.items()]
    python = [login.python, "-P", *(["-B"] if login.needs_sudo else [])]
    return as_root(login, ["env", *tuning, *python, "-m", module, *arguments], terminal)


def shared_connection(login: Login, socket_path: str) -> list[str]:
    """It ends with the thread that starts it, and takes its sessions along."""
    return ["setpriv", "--pdeathsig", "TERM", *_ssh(login, ["-N", "-o", "ControlMaster=yes"], socket_path)]


def start(command: Sequence[str], **options: Any) -> "subprocess.Popen[bytes]":
    """Away from the user's terminal, so that not even a jump host's ssh can ask for a password."""
    environment = os.environ | {"PATH": search_path(), "SSH_ASKPASS_REQUIRE": "never"}
    return subprocess.Popen(command, env=environment, start_new_session=True, **options)


def as_typed(login: Login, command: str) -> str:
    """A shell command for the user to copy."""
    if login.machine == LOCALHOST:
        return command
    return shlex.join(["ssh", "-t", *_config(login), login.machine, command])


def _ssh(login: Login, flags: list[str], socket_path: str | None) -> list[str]:
    options = [word for key, value in _OPTIONS.items() for word in ("-o", f"{key}={value}")]
    path = socket_path.replace("%", "%%") if socket_path else "none"
    return ["ssh", *_config(login), *options, *flags, "-S", path, "--", login.machine]


def _config(login: Login) -> list[str]:
    return ["-F", login.config] if login.config else []
