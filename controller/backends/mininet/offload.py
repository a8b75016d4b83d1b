"""The `Offload` of Mininet: turns the copies that a node makes into mirrors on its host, on whichever machine."""

import contextlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import TypeVar

from slnc.controller.backends.mininet import hosts
from slnc.controller.backends.mininet.machine import MininetMachine
from slnc.controller.backends.mininet.mirroring import Mirror
from slnc.controller.backends.mininet.network import Layout
from slnc.controller.emulation.copies import Copy, CopyCounts
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError

Item = TypeVar("Item")
Key = TypeVar("Key")


class MirroringOffload:
    def __init__(self, machines: Mapping[str, MininetMachine], layout: Layout) -> None:
        self._machines, self._layout = machines, layout
        self._copies: dict[str, list[Copy]] = {}  # by node, in the order of its mirrors

    async def install(self, copies: Sequence[Copy]) -> list[Copy]:
        by_node = _grouped(copies, lambda copy: copy.node)

        async def on(machine: MininetMachine, nodes: list[str]) -> None:
            have_them = await machine.perform(hosts.InstallMirrors([self._mirrors(by_node[node]) for node in nodes]))
            self._copies |= {node: by_node[node] for node, has in zip(nodes, have_them, strict=True) if has}

        await together(on(*each) for each in _grouped(by_node, self._machines.__getitem__).items())
        return [copy for copy in copies if copy.node in self._copies]

    async def set_active(self, copies: Collection[Copy], is_active: bool) -> None:
        async def on(machine: MininetMachine, own: list[Copy]) -> None:
            interfaces = dict.fromkeys((self._layout.pids[copy.node], self._mirror(copy).interface) for copy in own)
            if not machine.lost:
                await machine.perform(hosts.BypassMirrors(list(interfaces), is_on=not is_active))

        await together(on(*each) for each in _grouped(copies, lambda copy: self._machines[copy.node]).items())

    async def counts(self, nodes: Collection[str]) -> dict[Copy, CopyCounts]:
        found: dict[Copy, CopyCounts] = {}

        async def on(machine: MininetMachine, own: list[str]) -> None:
            with contextlib.suppress(EmulationError):  # the machine is lost, or a user has removed an interface
                request = hosts.CountMirrored([self._mirrors(self._copies[node]) for node in own])
                for node, counts in zip(own, await machine.perform(request), strict=True):
                    found.update(zip(self._copies[node], (CopyCounts(*each) for each in counts), strict=True))

        asked = [node for node in nodes if node in self._copies and not self._machines[node].lost]
        await together(on(*each) for each in _grouped(asked, self._machines.__getitem__).items())
        return found

    def _mirrors(self, of_one_node: list[Copy]) -> hosts.HostMirrors:
        return hosts.HostMirrors(self._layout.pids[of_one_node[0].node], list(map(self._mirror, of_one_node)))

    def _mirror(self, copy: Copy) -> Mirror:
        arrives, leaves = (
            self._layout.interfaces[copy.arrives_on],
            map(self._layout.interfaces.__getitem__, copy.leaves_on),
        )
        if copy.is_reverse:
            return Mirror(arrives.tail, copy.pattern, [ends.head for ends in leaves])
        return Mirror(arrives.head, copy.pattern, [ends.tail for ends in leaves])


def _grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups
