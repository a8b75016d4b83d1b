"""P4's topology.json, as its tutorials have it, and p4app.json, as p4app and P4-Utils have it."""

import re
from typing import Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_size
from slnc.topologies.readers.emulators.mininet_topo import add_link
from slnc.topologies.readers.emulators.shapes import items, name, table
from slnc.topologies.text import parse_json


def parse(text: str) -> Graph:
    topology, builder = _topology(table(parse_json(text), "the file")), GraphBuilder()
    for kind in ("hosts", "switches", "routers"):
        nodes = topology.get(kind)
        for node in nodes if isinstance(nodes, dict) else items(nodes, f'"{kind}"'):
            builder.node(name(node, f"each of the {kind}"))
    defaults = {key: value for key, value in table(topology.get("default"), '"default"').items() if key != "id"}
    defaults |= {key.removeprefix("default_"): value for key, value in topology.items() if key.startswith("default_")}
    for number, entry in enumerate(items(topology.get("links"), '"links"'), 1):
        link = items(entry, f"link {number}")
        if len(link) < 2:
            raise TopologyError(f'link {number} must name two nodes, as in ["h1", "s1-p1"]')
        tail, head = (re.sub(r"-p\d+$", "", name(end, f"each end of link {number}")) for end in link[:2])
        add_link(builder, tail, head, _in_mininets_words(defaults) | _in_mininets_words(_options(link[2:])))
    return builder.build()


def _topology(document: dict[Any, Any]) -> dict[Any, Any]:
    targets = [table(target, "each target") for target in table(document.get("targets"), '"targets"').values()]
    for candidate in (document, table(document.get("topology"), '"topology"'), *targets):
        if "links" in candidate:
            return candidate
    for target in targets:
        if type(hosts := target.get("num-hosts")) is int:  # around one switch
            check_size(hosts, 0)
            return {"links": [[f"h{number}", "s1"] for number in range(1, hosts + 1)]}
    raise TopologyError('it has no "links", by itself or under "topology" or "targets"')


def _in_mininets_words(options: dict[Any, Any]) -> dict[Any, Any]:
    """Earlier releases of P4-Utils have a name of their own for the queue."""
    return {"max_queue_size" if key == "queue_length" else key: value for key, value in options.items()}


def _options(rest: list[Any]) -> dict[Any, Any]:
    """A table; or the latency, in ms if it is a number, and then the bandwidth."""
    if rest and isinstance(rest[0], dict):
        return rest[0]
    options = dict(zip(("delay", "bw"), rest, strict=False))
    if isinstance(options.get("delay"), int | float):
        options["delay"] = f"{options['delay']}ms"
    return options
