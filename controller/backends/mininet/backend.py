"""The `Backend` of real packets. One machine and a cluster differ only in the `MininetMachine` that each node has."""

import asyncio
import contextlib
import dataclasses
import mmap
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import msgspec

from slnc.controller.backends.mininet import hosts, network, preflight, traffic_control
from slnc.controller.backends.mininet.machine import AGENT_MODULE, AgentSpec, ForkServer, LocalMachine, MininetMachine
from slnc.controller.backends.mininet.network import TUN_NETWORK
from slnc.controller.backends.mininet.offload import MirroringOffload
from slnc.controller.backends.mininet.setup import FoundInterface, GetHost, Host, Probe, ProgramRequest, Setup
from slnc.controller.backends.mininet.traffic_control import Change
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.backend import Offload, Process
from slnc.controller.emulation.framing import code_format, largest_segment
from slnc.controller.emulation.links import Link
from slnc.controller.emulation.settings import Settings
from slnc.controller.emulation.tasks import together
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress
from slnc.node_agent.linux import tun
from slnc.node_agent.nodes.host import TUN_QUEUE_PACKETS
from slnc.node_agent.protocol import rpc
from slnc.topologies import Edge

_REPORT_SECONDS = 0.1


@contextlib.asynccontextmanager
async def start(
    plan: Plan, settings: Settings, progress: Progress, agent_module: str = AGENT_MODULE
) -> AsyncIterator["MininetBackend"]:
    """`agent_module` is the fork server of the agents on this machine."""
    setup, field, nodes = msgspec.convert(settings.fit.setup, Setup), plan.code.field, plan.links.nodes
    async with contextlib.AsyncExitStack() as cleanup:
        machines: Mapping[str, MininetMachine]
        if setup.cluster:
            from slnc.controller.backends.mininet.cluster.machine import connect  # Mininet's cluster edition is slow

            machines = await cleanup.enter_async_context(connect(plan, settings, setup.cluster))
        else:
            local = LocalMachine(ForkServer(field.order, field.polynomial, agent_module))
            machines = dict.fromkeys(nodes, cleanup.enter_context(contextlib.closing(local)))

        if setup.borrowed:
            layout = network.find(plan.links, setup.borrowed)
        else:
            addresses = setup.cluster.addresses if setup.cluster else {}
            layout = await network.build(plan.links, machines, addresses, settings.fit.mtu, progress)
        no_tun = setup.cluster.tun_failure if setup.cluster else preflight.tun_failure()
        backend = MininetBackend(plan, settings.fit.mtu, machines, layout, no_tun)
        if setup.borrowed:
            cleanup.push_async_callback(backend.leave_as_found)
        await backend.add_tuns(progress)
        yield backend


class MininetBackend:
    name = "mininet"
    has_virtual_time = False
    default_bw: float | None = None
    requests = ProgramRequest

    def __init__(
        self, plan: Plan, mtu: int, machines: Mapping[str, MininetMachine], layout: network.Layout, no_tun: str | None
    ) -> None:
        self._plan, self._network, self._code = plan, plan.links, code_format(plan, mtu)
        self._layout, self.interfaces = layout, layout.interfaces
        self.machines, self.no_tun = machines, no_tun
        self.addresses = {} if no_tun else network.tun_addresses(self._network)
        self._changed: dict[str, Link] = {}
        # A user's own interfaces may have filters of their own, and are to be left as they were found.
        may_offload = not (layout.borrowed or os.environ.get("SLNC_NO_OFFLOAD"))
        self.offload: Offload | None = MirroringOffload(machines, layout) if may_offload else None

    def now(self) -> float:
        return time.monotonic()

    def date(self) -> float:
        return time.time()

    @contextlib.contextmanager
    def while_a_user_waits(self, report: Callable[[], None]) -> Iterator[None]:
        async def keep_reporting() -> None:
            while True:
                await asyncio.sleep(_REPORT_SECONDS)
                report()

        reporting = asyncio.create_task(keep_reporting())
        try:
            yield
        finally:
            reporting.cancel()

    # Nodes

    async def start_agent(self, node: str, connections: Sequence[rpc.AsyncClient]) -> Process:
        spec = AgentSpec(node, self._network.role(node), self.host_pid(node))
        return await self.machines[node].start_agent(spec, connections)

    def ledger(self, node: str) -> mmap.mmap | bytearray:
        return self.machines[node].ledger(node)

    def host_pid(self, node: str) -> int:
        return self._layout.pids[node]

    def probes(self, heard_at: Sequence[tuple[str, str]]) -> list[Probe]:
        def probe(edge_id: str, node: str) -> Probe:
            ends = self.interfaces[edge_id]
            is_its_head = self._network.edges[self._network.edge_index[edge_id]].head == node
            return Probe(self.host_pid(node), ends.head if is_its_head else ends.tail, self.machines[node].login)

        return [probe(*each) for each in heard_at]

    # Programs

    async def add_tuns(self, progress: Progress) -> None:
        """They outlive an agent, so programs keep their multicast groups when one is restarted."""
        for done, (node, address) in enumerate(self.addresses.items()):
            progress("giving addresses", done, len(self.addresses))
            await self._remove_tun(node)
            commands = [
                f"tuntap add dev {tun.NAME} mode tun",
                f"link set dev {tun.NAME} mtu 65535 txqueuelen {TUN_QUEUE_PACKETS} up",
                f"address add {address}/16 dev {tun.NAME} noprefixroute",
                f"route add {TUN_NETWORK} dev {tun.NAME} src {address} advmss {largest_segment(self._code)}",
                f"route prepend 224.0.0.0/4 dev {tun.NAME}",  # a borrowed host may have one of its own
            ]
            status, printed = await self._ip(node, commands)
            if status != 0:
                reason = " ".join(printed.split()) or f"no answer in {preflight.COMMAND_SECONDS} s"
                raise EmulationError(f'cannot give "{node}" its address ({reason}); `slnc doctor` may say why')

    async def handle(self, request: ProgramRequest, call: rpc.Call) -> object:
        node = self._plan.names.node(request.node)
        machine = self.machines[node]
        if machine.lost:
            raise EmulationError(f'"{node}" was lost with {machine.name}; `slnc status` shows what is left')
        if isinstance(request, GetHost):
            return Host(self.host_pid(node), bool(self._layout.borrowed), machine.login, machine.folder)
        await machine.control_a_program(request, call.attachment)
        return None

    async def _ip(self, node: str, commands: Sequence[str]) -> hosts.Outcome:
        text = "".join(f"{command}\n" for command in commands)
        return await self.machines[node].perform(hosts.Run(self.host_pid(node), ["ip", "-batch", "-"], text))

    async def _remove_tun(self, node: str) -> None:
        """Only a borrowed host can have one left, or outlive its own."""
        if self._layout.borrowed:
            await self._ip(node, [f"link delete {tun.NAME}"])

    # Links

    def link_as_found(self, edge: Edge) -> Link:
        borrowed = self._layout.borrowed.get(edge.id)
        settings: Mapping[str, Any] = borrowed.settings if borrowed else {}
        return Link(edge.id, edge.tail, edge.head, up=all(end.up for end in self._found(edge.id)), **settings)

    def left_to_the_agents(self, link: Link) -> Link:
        """A netem of the user's own does its part first."""
        netem, _ = self._found(link.id)
        loss = 100 * (link.loss - netem.loss) / (100 - netem.loss) if 0 < netem.loss < 100 else link.loss
        return dataclasses.replace(link, delay=link.delay - netem.delay, jitter=link.jitter - netem.jitter, loss=loss)

    async def set_links(self, old: Sequence[Link], new: Sequence[Link]) -> None:
        for before, after in zip(old, new, strict=True):
            self._refuse_what_the_users_link_rules_out(before, after)
        try:
            await self._change(zip(old, new, strict=True))
        except EmulationError:
            await self._change(zip(new, old, strict=True))
            raise

    async def leave_as_found(self) -> None:
        """The user's own hosts and links."""
        traffic_control.restore([end for link in self._changed.values() for _, end in self._ends(link)])
        for node in self.addresses:
            await self._remove_tun(node)

    async def _change(self, pairs: Iterable[tuple[Link, Link]]) -> None:
        by_machine = defaultdict(list)
        for old, new in pairs:
            for node, change in self._changes(old, new):
                by_machine[self.machines[node]].append(change)
                self._changed[new.id] = new
        frame_bytes = self._code.wire.frame_bytes
        await together(
            machine.perform(hosts.ChangeInterfaces(each, frame_bytes)) for machine, each in by_machine.items()
        )

    def _changes(self, old: Link, new: Link) -> list[tuple[str, Change]]:
        """A link is cut at its tail. The user may have cut theirs at both ends."""
        tail, head = self._ends(new)
        changes = [(node, end._replace(mbit=new.bw)) for node, end in (tail, head)] if new.bw != old.bw else []
        if new.up != old.up:
            changes += [(node, end._replace(up=new.up)) for node, end in ((head, tail) if new.up else (tail,))]
        return changes

    def _ends(self, link: Link) -> list[tuple[str, Change]]:
        """The tail and the head, each with a change of nothing."""
        ends = zip((link.tail, link.head), self.interfaces[link.id], self._found(link.id), strict=True)
        return [(node, Change(self.host_pid(node), interface, found=found)) for node, interface, found in ends]

    def _found(self, edge_id: str) -> list[FoundInterface]:
        """At the tail, and at the head."""
        borrowed = self._layout.borrowed.get(edge_id)
        return [end.found for end in borrowed.ends] if borrowed else [FoundInterface()] * 2

    def _refuse_what_the_users_link_rules_out(self, old: Link, new: Link) -> None:
        for found in self._found(new.id):
            if found.unknown_discipline and new.bw != old.bw:
                raise InputError(
                    f'edge "{new.id}" has your own {found.unknown_discipline}, which slnc could not put back; '
                    "change its bandwidth in Mininet, or shape it with htb or tbf"
                )
            for key in ("delay", "jitter", "loss"):
                if getattr(new, key) < getattr(found, key):
                    raise InputError(
                        f'edge "{new.id}" has a {key} of {getattr(found, key):g} from your own netem, which slnc '
                        "leaves in place; ask for at least that, or lower it in Mininet"
                    )
