"""Reads the hosts and links of a Mininet that the user built, and puts the links back as they were."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from slnc.controller.backends.mininet import traffic_control
from slnc.controller.backends.mininet.hosts import Run, perform
from slnc.controller.backends.mininet.processes import on_host
from slnc.controller.backends.mininet.setup import Borrowed, BorrowedEnd, BorrowedLink
from slnc.controller.errors import EmulationError, InputError
from slnc.node_agent.linux import tun
from slnc.topologies import Network, load
from slnc.topologies.graph import GraphBuilder
from slnc.topologies.impairments import IMPAIRMENTS
from slnc.topologies.readers.emulators.mininet_topo import add_link

# A host's name, its interface's name, and the options that Mininet was given for that interface.
End = tuple[str, str, Mapping[str, Any]]


def describe(net: Any) -> Borrowed:
    """A `Mininet` object's hosts, and the links between them."""
    links = [[(end.node.name, end.name, end.params) for end in (link.intf1, link.intf2)] for link in net.links]
    return inspect({host.name: host.pid for host in net.hosts}, links)


def inspect(hosts: dict[str, int], links: Iterable[Sequence[End]]) -> Borrowed:
    """`hosts` has each one's process id. Links to switches are left out."""
    between_hosts = (ends for ends in links if all(host in hosts for host, _, _ in ends))
    try:
        return Borrowed(hosts, [_link(hosts, *ends) for ends in between_hosts])
    except OSError as error:
        raise EmulationError(f"cannot read the links of this Mininet ({error}); attach while it is running") from None


def topology_of(borrowed: Borrowed, source: object, sinks: Sequence[object]) -> Network:
    import networkx

    if not borrowed.links:
        raise InputError("no link of this Mininet joins two hosts; make every coding node a host")
    graph = networkx.MultiGraph()
    for number, link in enumerate(borrowed.links, 1):
        graph.add_edge(*(end.host for end in link.ends), id=f"e{number}", **link.settings)
    return load(graph, source=source, sinks=sinks)


def restore(borrowed: Borrowed) -> None:
    """What a controller that was killed could not put back."""
    ends = (end for link in borrowed.links for end in link.ends)
    traffic_control.restore(
        [traffic_control.Change(borrowed.hosts[end.host], end.interface, found=end.found) for end in ends]
    )
    for host_pid in borrowed.hosts.values():  # most have none
        perform(Run(host_pid, ["ip", "link", "delete", tun.NAME], ""))


def _link(hosts: dict[str, int], one: End, other: End) -> BorrowedLink:
    """The kernel's word counts, since the user may have changed the link. It cannot tell what it has no netem for."""
    first, second = (
        BorrowedEnd(host, name, on_host(hosts[host], functools.partial(traffic_control.inspect, name)))
        for host, name, _ in (one, other)
    )
    found = first.found, second.found
    settings = _declared(one, other)
    if not any(each.unknown_discipline for each in found):
        settings["bw"] = min((each.shaper.mbit for each in found if each.shaper), default=0)
    for key in ("delay", "jitter", "loss"):
        settings[key] = max(getattr(each, key) for each in found) or settings.get(key, 0)
    return BorrowedLink((first, second), {key: value for key, value in settings.items() if value})


def _declared(one: End, other: End) -> dict[str, Any]:
    builder = GraphBuilder()
    add_link(builder, one[0], other[0], {"params1": dict(one[2]), "params2": dict(other[2])})
    (link,) = builder.build().links
    return {key: getattr(link, key) for key in IMPAIRMENTS}
