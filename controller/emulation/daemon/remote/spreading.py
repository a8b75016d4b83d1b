"""Puts an emulation's hosts on the machines of a cluster, and takes everything off them again."""

import asyncio
import contextlib
import functools
from collections.abc import AsyncIterator
from pathlib import Path

from ....core.plan import Plan
from ....errors import EmulationError
from ....progress import Progress
from ...cluster import orders
from ...cluster.deputy_line import DeputyLine
from ...control.settings import Cluster, Settings, back_captures
from ...fabric.hosts import Fabric
from ..site import Site
from ..tasks import together
from .fabric import ClusterFabric
from .files import RemoteFiles
from .site import RemoteSite

_START_SECONDS = 30


@contextlib.asynccontextmanager
async def spread(
    plan: Plan, settings: Settings, cluster: Cluster, progress: Progress
) -> AsyncIterator[tuple[Fabric, dict[str, Site]]]:
    """Gives the fabric, and each node's machine."""
    network = plan.code.network
    deputies = {name: DeputyLine(login) for name, login in cluster.logins.items()}
    fabric = ClusterFabric(cluster, deputies)
    sites: dict[str, RemoteSite] = {}
    routines: list[asyncio.Task[None]] = []

    async def begin(name: str) -> None:
        site = sites[name] = await _begin(deputies[name], plan, settings, cluster)
        site.acknowledge = functools.partial(deputies[cluster.placement[network.source]].tell, orders.Acknowledge())
        jobs = site.keep_in_touch(), site.deputy.watch_for_silence(), site.files.keep_collecting()
        routines.extend(map(asyncio.create_task, jobs))

    try:
        await together([*map(begin, deputies), fabric.start_hosts(network, progress)])
        await fabric.make_links(network, settings.mtu, progress)
        yield fabric, {node: sites[machine] for node, machine in cluster.placement.items()}
    finally:
        for routine in routines:
            routine.cancel()
        await asyncio.gather(*(deputy.close() for deputy in deputies.values()))
        fabric.close()


async def _begin(deputy: DeputyLine, plan: Plan, settings: Settings, cluster: Cluster) -> RemoteSite:
    name, network, field = deputy.login.machine, plan.code.network, plan.code.field
    homes = [settings.sink_folder(sink) for sink in network.sinks if cluster.placement[sink] == name]
    if settings.pcap_dir:
        homes += [Path(settings.pcap_dir), back_captures(settings.pcap_dir)]
    order = orders.Begin(field.order, field.polynomial, cluster.placement[network.source] == name, len(homes))
    await deputy.open()
    try:
        async with asyncio.timeout(_START_SECONDS):
            root = Path(await deputy.order(order))
            site = RemoteSite(deputy, RemoteFiles(deputy, root, homes, set(settings.capture_paths(network))))
            await site.learn_its_clock()
    except TimeoutError:
        deputy.give_up("no answer")
        raise EmulationError(
            f"{name} gave no answer in {_START_SECONDS} s; `slnc doctor --machines` may say why"
        ) from None
    return site
