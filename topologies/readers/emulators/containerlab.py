"""containerlab's .clab.yml. Every link there has two ends; a shared segment is a node of the kind "bridge"."""

from typing import Any

import yaml

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.limits import check_nesting
from slnc.topologies.link_attributes import LEFT_OUT_TC, runs_tc
from slnc.topologies.readers.drawn import upright
from slnc.topologies.readers.emulators.shapes import items, name, table

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # all is text, so that a node may be called "no" or 1.10
_OUTSIDE = ("host", "mgmt-net", "macvlan")
_MOST_ALIASES = 10_000


def parse(text: str) -> Graph:
    topology, builder = table(table(_load(text), "the file").get("topology"), '"topology"'), GraphBuilder()
    nodes = table(topology.get("nodes") or None, '"nodes"')
    for node, given in nodes.items():
        labels = table(table(given or None, f'node "{node}"').get("labels") or None, '"labels"')
        builder.node(name(node, "each node"), _position(labels))
    for number, entry in enumerate(items(topology.get("links") or None, '"links"'), 1):
        link = table(entry, f"link {number}")
        ends = [_node_of(end, number) for end in items(link.get("endpoints"), f"the endpoints of link {number}")]
        if "endpoint" in link or any(end in _OUTSIDE and end not in nodes for end in ends):
            builder.note("left out the links that lead outside the lab")
        elif len(ends) == 2:
            given = {**table(link.get("labels") or None, '"labels"'), **table(link.get("vars") or None, '"vars"')}
            builder.link(ends[0], ends[1], False, _plain(given))
        else:
            raise TopologyError(f"link {number} must have two endpoints, and has {len(ends)}")
    if runs_tc(text):
        builder.note(LEFT_OUT_TC)
    return builder.build()


def _load(text: str) -> Any:
    if "{{" in text and "{{" in text.partition("links:")[2]:
        raise TopologyError("its links are a template; give the file that containerlab renders from it")
    try:
        depth = aliases = 0
        for event in yaml.parse(text, _LOADER):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            check_nesting(depth)
        if aliases > _MOST_ALIASES:
            raise TopologyError(f"it has more than {_MOST_ALIASES:,} aliases, which is the limit; write them out")
        return yaml.load(text, _LOADER)
    except (yaml.YAMLError, UnicodeError) as error:
        raise TopologyError(f"not valid YAML: {' '.join(str(error).split())}; mend it there") from None


def _node_of(endpoint: object, number: int) -> str:
    """It is written as node:interface, or as a table."""
    written = endpoint.get("node") if isinstance(endpoint, dict) else endpoint
    return name(name(written, f"each endpoint of link {number}").partition(":")[0], f"each endpoint of link {number}")


def _position(labels: dict[Any, Any]) -> dict[str, object]:
    plain = _plain(labels)
    on_a_map = {"lon": plain.get("graph-geoCoordinateLng"), "lat": plain.get("graph-geoCoordinateLat")}
    return on_a_map | upright(plain.get("graph-posX"), plain.get("graph-posY"))


def _plain(given: dict[Any, Any]) -> dict[Any, str]:
    return {key: value for key, value in given.items() if isinstance(value, str)}
