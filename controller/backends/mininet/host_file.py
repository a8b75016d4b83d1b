"""Lets programs on a host find the source and the sinks by name.

Each Mininet host has a mount namespace of its own. A file is mounted over /etc/hosts there, and goes with the host.
The machine's own file is only read.
"""

import ctypes
import os
import re
import sys
import tempfile
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from slnc.node_agent.linux.process import LIBC, enter

_PATH = "/etc/hosts"
_CLONE_FS = 0x200
_MS_BIND, _MS_REC, _MS_PRIVATE = 0x1000, 0x4000, 0x40000
_NO_NAME = re.compile(r"localhost|[\d.]*", re.IGNORECASE)  # a resolver takes "3" for an address


def by_host_name(addresses: Mapping[str, str]) -> dict[str, str]:
    """From addresses by node. Labels that would share a name get none, since a resolver ignores case.

    >>> by_host_name({"t1": "10.211.0.1", "São Paulo": "10.211.0.2", "a": "10.211.0.3", "A": "10.211.0.4"})
    {'t1': '10.211.0.1', 'Sao-Paulo': '10.211.0.2'}
    """
    names = {node: _host_name(node) for node in addresses}
    uses = Counter(name.lower() for name in names.values())
    usable = {node: name for node, name in names.items() if uses[name.lower()] == 1 and not _NO_NAME.fullmatch(name)}
    return {name: addresses[node] for node, name in usable.items()}


def install(host_pids: Sequence[int], addresses: Mapping[str, str]) -> None:
    """An emulation is of use without the names, so a failure only goes to controller.log."""
    lines = "".join(f"{address} {name}\n" for name, address in addresses.items())
    try:
        with tempfile.NamedTemporaryFile(prefix="slnc-hosts-") as file, ThreadPoolExecutor(1) as thread:
            file.write(lines.encode() + Path(_PATH).read_bytes())
            file.flush()
            os.fchmod(file.fileno(), 0o644)
            thread.submit(_mount_on_each, host_pids, file.name).result()
    except OSError as error:
        print(f"the hosts cannot find each other by name ({error}); use their addresses", file=sys.stderr)


def _host_name(label: str) -> str:
    letters = (letter for letter in unicodedata.normalize("NFKD", label) if not unicodedata.combining(letter))
    return re.sub(r"[^\w.-]+", "-", "".join(letters), flags=re.ASCII).strip("-.")


def _mount_on_each(host_pids: Sequence[int], source: str) -> None:
    """It leaves the calling thread on the last host."""
    own = os.readlink("/proc/self/ns/mnt")
    _require(LIBC.unshare(_CLONE_FS))  # threads that share their root cannot change their mount namespace
    for pid in host_pids:
        if os.readlink(f"/proc/{pid}/ns/mnt") == own:
            raise OSError("a host shares this machine's mounts")
        enter(pid, "mnt")
        _mount("none", "/", _MS_REC | _MS_PRIVATE)  # so that the next mount cannot spread beyond the host
        _mount(source, _PATH, _MS_BIND)


def _mount(source: str, target: str, flags: int) -> None:
    _require(LIBC.mount(os.fsencode(source), os.fsencode(target), None, ctypes.c_ulong(flags), None))


def _require(result: int) -> None:
    if result < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
