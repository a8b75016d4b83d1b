"""The machines that a user has named, and the pins. All of it is checked before any machine is reached."""

import ipaddress
import os
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...core.plan import Plan
from ...errors import InputError
from .placement import place

MAX_MACHINES = 32
Machines = str | Iterable[str] | None
Pins = Mapping[str, str] | None

_NAME = re.compile(r"\w[\w.@:+-]{0,254}", re.ASCII)  # a ProxyCommand hands it to a shell


class Choice(NamedTuple):
    """`addresses` has those that the user gave for VXLAN, by machine."""

    names: list[str]
    addresses: dict[str, str]
    ssh_config: str | None

    @classmethod
    def of(
        cls, machines: Machines, ssh_config: str | os.PathLike[str] | None = None, pins: Pins = None
    ) -> "Choice | None":
        """None stands for this machine alone. Each machine is NAME or NAME=ADDRESS, in a list or between commas."""
        if machines is None:
            if ssh_config or pins:
                raise InputError("--ssh-config and --pin are for several machines; name those with --machines")
            return None
        entries = machines.split(",") if isinstance(machines, str) else _listed(machines)
        if not 1 <= len(entries) <= MAX_MACHINES:
            raise InputError(f"name from 1 to {MAX_MACHINES} machines, not {len(entries)}")
        choice = cls([], {}, _checked_config(ssh_config))
        for entry in entries:
            choice._add(entry.strip())
        return choice

    def placement(self, plan: Plan, pins: Pins) -> dict[str, str]:
        """Each node's machine."""
        if not isinstance(pins, Mapping | None):
            raise InputError(f'pins give nodes their machines, as in {{"s": "localhost"}}; not {pins!r}')
        for node, machine in (pins or {}).items():
            if machine not in self.names:
                raise InputError(f'"{node}" is pinned to "{machine}", which is not one of {", ".join(self.names)}')
        checked = {plan.names.node(node): machine for node, machine in (pins or {}).items()}
        return place(plan.code.network, self.names, checked)

    def _add(self, entry: str) -> None:
        name, has_address, address = entry.partition("=")
        if not _NAME.fullmatch(name):
            raise InputError(f'"{name}" cannot name a machine; give what you would give ssh, as in localhost,me@lab1')
        if name in self.names:
            raise InputError(f"the machine {name} is named twice; name each once")
        self.names.append(name)
        if has_address:
            try:
                self.addresses[name] = str(ipaddress.ip_address(address.partition("%")[0]))
            except ValueError:
                raise InputError(f'"{address}" is no IP address; write {name}=192.0.2.7, or {name} alone') from None


def _listed(machines: object) -> list[str]:
    entries = list(machines) if isinstance(machines, Iterable) else [machines]
    if not all(isinstance(entry, str) for entry in entries):
        raise InputError(f'machines are names, as in ["localhost", "lab1"]; not {machines!r}')
    return list(map(str, entries))


def _checked_config(path: str | os.PathLike[str] | None) -> str | None:
    if path is None:
        return None
    if not os.path.isfile(path):
        raise InputError(f"there is no file {path}; give --ssh-config a file like ~/.ssh/config")
    return os.path.abspath(path)
