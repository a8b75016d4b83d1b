"""The lab files of containerlab, Kathará, MiniEdit and P4. They are data, so nothing in them runs."""

import re
from collections import defaultdict
from typing import Any

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.graph import Graph, GraphBuilder, screen_position
from slnc.topologies.impairments import LEFT_OUT_TC, runs_tc
from slnc.topologies.limits import check_nesting, check_size
from slnc.topologies.readers.emulators.mininet_topo import add_link
from slnc.topologies.text import parse_json

_Table = dict[str, Any]  # of JSON or YAML


# containerlab's .clab.yml. Every link has two ends; a shared segment is a node of the kind "bridge".

_OUTSIDE = ("host", "mgmt-net", "macvlan")
_MOST_ALIASES = 10_000


def parse_containerlab(text: str) -> Graph:
    document, builder = _as_table(_load_yaml(text), "the file"), GraphBuilder()
    topology = _as_table(document.get("topology"), '"topology"')
    nodes = _as_table(topology.get("nodes") or None, '"nodes"')
    for node, given in nodes.items():
        labels = _as_table(_as_table(given or None, f'node "{node}"').get("labels") or None, '"labels"')
        builder.node(_as_name(node, "each node"), _position(labels))
    for number, entry in enumerate(_as_list(topology.get("links") or None, '"links"'), 1):
        link = _as_table(entry, f"link {number}")
        ends = [_node_of(end, number) for end in _as_list(link.get("endpoints"), f"the endpoints of link {number}")]
        if "endpoint" in link or any(end in _OUTSIDE and end not in nodes for end in ends):
            builder.note("left out the links that lead outside the lab")
        elif len(ends) == 2:
            given = {
                **_as_table(link.get("labels") or None, '"labels"'),
                **_as_table(link.get("vars") or None, '"vars"'),
            }
            builder.link(ends[0], ends[1], False, _plain(given))
        else:
            raise TopologyError(f"link {number} must have two endpoints, and has {len(ends)}")
    if runs_tc(text):
        builder.note(LEFT_OUT_TC)
    return builder.build()


def _load_yaml(text: str) -> Any:
    import yaml  # no other format needs it

    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)  # all is text, so that a node may be called "no" or 1.10
    if "{{" in text and "{{" in text.partition("links:")[2]:
        raise TopologyError("its links are a template; give the file that containerlab renders from it")
    try:
        depth = aliases = 0
        for event in yaml.parse(text, loader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            aliases += isinstance(event, yaml.AliasEvent)
            check_nesting(depth)
        if aliases > _MOST_ALIASES:
            raise TopologyError(f"it has more than {_MOST_ALIASES:,} aliases, which is the limit; write them out")
        return yaml.load(text, loader)
    except (yaml.YAMLError, UnicodeError) as error:
        raise TopologyError(f"not valid YAML: {' '.join(str(error).split())}; mend it there") from None


def _node_of(endpoint: object, number: int) -> str:
    """It is written as node:interface, or as a table."""
    written = endpoint.get("node") if isinstance(endpoint, dict) else endpoint
    return _as_name(
        _as_name(written, f"each endpoint of link {number}").partition(":")[0], f"each endpoint of link {number}"
    )


def _position(labels: _Table) -> dict[str, object]:
    plain = _plain(labels)
    on_a_map = {"lon": plain.get("graph-geoCoordinateLng"), "lat": plain.get("graph-geoCoordinateLat")}
    return on_a_map | screen_position(plain.get("graph-posX"), plain.get("graph-posY"))


def _plain(given: _Table) -> dict[Any, str]:
    return {key: value for key, value in given.items() if isinstance(value, str)}


# Kathará's and Netkit's lab.conf, which puts each interface in a collision domain. A domain of two machines is a link.
# A larger one becomes a relay, with a link to each of its machines.

_KATHARA_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*["']?([^"'/#\s]*)""")


def parse_kathara(text: str) -> Graph:
    builder = GraphBuilder()
    machines: set[str] = set()
    domains: defaultdict[str, list[str]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if setting := _KATHARA_SETTING.match(line.strip()):
            machine, key, value = setting.groups()
            machines.add(builder.node(machine))
            if key.isdecimal() and value.startswith("tap,"):
                builder.note("left out the interfaces that lead outside the lab")
            elif key.isdecimal() and value:
                domains[value].append(machine)
        elif re.match(r"\s*[\w.-]+\[", line):
            raise TopologyError(f'line {number} is not a setting such as pc1[0]="A"; mend it')
    for domain, members in domains.items():
        if len(members) == 2:
            builder.link(members[0], members[1], directed=False)
        for member in members if len(members) > 2 else ():
            builder.link(member, f"domain {domain}" if domain in machines else domain, directed=False)
    if shared := [domain for domain, members in domains.items() if len(members) > 2]:
        builder.note(f"each collision domain of more than two machines became a relay: {listing(shared)}")
    if lone := [domain for domain, members in domains.items() if len(members) == 1]:
        builder.note(f"left out the collision domains of one machine: {listing(lone)}")
    return builder.build()


# MiniEdit's .mn

_MINIEDIT_KINDS = {"hosts": "h", "switches": "s", "stations": "sta", "aps": "ap"}  # the last two are Mininet-WiFi's


def parse_miniedit(text: str) -> Graph:
    document, builder = _as_table(parse_json(text), "the file"), GraphBuilder()
    for kind, prefix in _MINIEDIT_KINDS.items():
        for entry in _as_list(document.get(kind), f'"{kind}"'):
            node = _as_table(entry, f"each of the {kind}")
            hostname = _as_table(node.get("opts"), '"opts"').get("hostname", f"{prefix}{node.get('number')}")
            builder.node(_as_name(hostname, '"hostname"'), screen_position(node.get("x"), node.get("y")))
    for entry in _as_list(document.get("links"), '"links"'):
        link = _as_table(entry, "each link")
        tail, head = (_as_name(link.get(end), f'the "{end}" of a link') for end in ("src", "dest"))
        add_link(builder, tail, head, _as_table(link.get("opts"), '"opts"'))
    if document.get("controllers"):
        builder.note("left out the OpenFlow controllers")
    return builder.build()


# P4's topology.json, as its tutorials have it, and p4app.json, as p4app and P4-Utils have it


def parse_p4(text: str) -> Graph:
    topology, builder = _p4_topology(_as_table(parse_json(text), "the file")), GraphBuilder()
    for kind in ("hosts", "switches", "routers"):
        nodes = topology.get(kind)
        for node in nodes if isinstance(nodes, dict) else _as_list(nodes, f'"{kind}"'):
            builder.node(_as_name(node, f"each of the {kind}"))
    defaults = {key: value for key, value in _as_table(topology.get("default"), '"default"').items() if key != "id"}
    defaults |= {key.removeprefix("default_"): value for key, value in topology.items() if key.startswith("default_")}
    for number, entry in enumerate(_as_list(topology.get("links"), '"links"'), 1):
        link = _as_list(entry, f"link {number}")
        if len(link) < 2:
            raise TopologyError(f'link {number} must name two nodes, as in ["h1", "s1-p1"]')
        tail, head = (re.sub(r"-p\d+$", "", _as_name(end, f"each end of link {number}")) for end in link[:2])
        add_link(builder, tail, head, _as_mininet_options(defaults) | _as_mininet_options(_p4_link_options(link[2:])))
    return builder.build()


def _p4_topology(document: _Table) -> _Table:
    targets = [_as_table(target, "each target") for target in _as_table(document.get("targets"), '"targets"').values()]
    for candidate in (document, _as_table(document.get("topology"), '"topology"'), *targets):
        if "links" in candidate:
            return candidate
    for target in targets:
        if type(hosts := target.get("num-hosts")) is int:  # around one switch
            check_size(hosts, 0)
            return {"links": [[f"h{number}", "s1"] for number in range(1, hosts + 1)]}
    raise TopologyError('it has no "links", by itself or under "topology" or "targets"')


def _as_mininet_options(options: _Table) -> _Table:
    """Earlier releases of P4-Utils have a name of their own for the queue."""
    return {"max_queue_size" if key == "queue_length" else key: value for key, value in options.items()}


def _p4_link_options(rest: list[Any]) -> _Table:
    """A table; or the latency, in ms if it is a number, and then the bandwidth."""
    if rest and isinstance(rest[0], dict):
        return rest[0]
    options = dict(zip(("delay", "bw"), rest, strict=False))
    if isinstance(options.get("delay"), int | float):
        options["delay"] = f"{options['delay']}ms"
    return options


# Checks on the parts of a JSON or YAML document


def _as_table(value: object, what: str) -> _Table:
    if value is not None and not isinstance(value, dict):
        raise TopologyError(f"{what} must be a table of keys and values; mend it")
    return value or {}


def _as_list(value: object, what: str) -> list[Any]:
    if value is not None and not isinstance(value, list):
        raise TopologyError(f"{what} must be a list; mend it")
    return value or []


def _as_name(value: object, what: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise TopologyError(f"{what} must be a node's name; mend it")
    return str(value)
