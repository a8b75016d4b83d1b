"""The lab files of containerlab, Kathará, MiniEdit and P4. They are data, so nothing in them runs."""

import re
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.graph import Graph, GraphBuilder, screen_position
from slnc.topologies.limits import check_nesting, check_size
from slnc.topologies.link_attributes import LEFT_OUT_TC, runs_tc
from slnc.topologies.readers.emulators.mininet_topo import add_link
from slnc.topologies.readers.records import Record, as_list, as_name, as_record
from slnc.topologies.readers.source import Source

if TYPE_CHECKING:
    import yaml

# containerlab's .clab.yml. Every link has two ends; a shared segment is a node of the kind "bridge".

_OUTSIDE = ("host", "mgmt-net", "macvlan")
_MOST_ALIASES, _MOST_MERGED_KEYS = 10_000, 1000


def parse_containerlab(source: Source) -> Graph:
    builder, document = source.builder, source.watch(as_record(_load_yaml(source.text), "the file"))
    if "topology" not in document:
        raise TopologyError('it is YAML, but no containerlab lab, which has "topology"; write its links as a table')
    topology = as_record(document.take("topology"), '"topology"')
    document.take("name")  # every lab must have one
    nodes = as_record(topology.take("nodes"), '"nodes"')
    for name, entry in nodes.take_all():
        node = as_record(entry, f'node "{name}"')
        builder.node(as_name(name, "each node"), _position(as_record(node.take("labels"), '"labels"')))
        builder.unread.add_keys("nodes", node.rest())
    for number, entry in enumerate(as_list(topology.take("links"), '"links"'), 1):
        link = as_record(entry, f"link {number}")
        ends = [_node_of(end, number) for end in as_list(link.take("endpoints"), f"the endpoints of link {number}")]
        if "endpoint" in link or any(end in _OUTSIDE and end not in nodes for end in ends):
            builder.note("left out the links that lead outside the lab")
            link.rest()
        elif len(ends) == 2:
            labels, variables = (as_record(link.take(key), f'"{key}"').rest() for key in ("labels", "vars"))
            link.take("type")
            builder.link(ends[0], ends[1], False, _as_text(labels | variables))
            builder.unread.add_keys("links", link.rest())
        else:
            raise TopologyError(f"link {number} must have two endpoints, and has {len(ends)}")
    if runs_tc(source.text):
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
        return yaml.load(text, type("RecordLoader", (loader,), {"construct_mapping": _yaml_record}))
    except (yaml.YAMLError, UnicodeError) as error:
        raise TopologyError(f"not valid YAML: {' '.join(str(error).split())}; mend it there") from None


def _yaml_record(loader: "yaml.BaseLoader", mapping: "yaml.MappingNode", deep: bool = False) -> Record:
    """With the keys of the tables that it merges by "<<". Its own win, and then those of the earlier table."""
    pairs = [tuple(loader.construct_object(part) for part in pair) for pair in mapping.value]
    if not all(isinstance(key, str) for key, _ in pairs):
        raise TopologyError(f"line {mapping.start_mark.line + 1} has a key that is not plain text; mend it")
    record = Record.of([(key, value) for key, value in pairs if key != "<<"])
    for merged in (value for key, value in pairs if key == "<<"):
        for table in merged if isinstance(merged, list) else [merged]:
            if len(as_record(table, "what << merges")) > _MOST_MERGED_KEYS:
                raise TopologyError(f"it merges more than {_MOST_MERGED_KEYS} keys, which is the limit; write them out")
            record.update({key: value for key, value in as_record(table, "<<").items() if key not in record})
    return record


def _node_of(endpoint: object, number: int) -> str:
    """It is written as node:interface, or as a table."""
    written, what = endpoint, f"each endpoint of link {number}"
    if isinstance(endpoint, Record):
        written = endpoint.take("node")
        endpoint.take("interface")
    return as_name(as_name(written, what).partition(":")[0], what)


def _position(labels: Record) -> dict[str, object]:
    keys = ("graph-geoCoordinateLng", "graph-geoCoordinateLat", "graph-posX", "graph-posY")
    longitude, latitude, x, y = _as_text({key: labels.take(key, "") for key in keys}).values()
    return {"lon": longitude, "lat": latitude} | screen_position(x, y)


def _as_text(given: dict[str, Any]) -> dict[str, str]:
    """Aliases can make a list or a table too large to spell out."""
    return {key: value if isinstance(value, str) else "[...]" for key, value in given.items()}


# Kathará's and Netkit's lab.conf, which puts each interface in a collision domain. A domain of two machines is a link.
# A larger one becomes a relay, with a link to each of its machines.

_KATHARA_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*["']?([^"'/#\s]*)""")


def parse_kathara(source: Source) -> Graph:
    builder = source.builder
    machines: set[str] = set()
    domains: defaultdict[str, list[str]] = defaultdict(list)
    for row in source.lines(lambda line: [line.strip()] if line.strip() else []):
        (line,) = row.cells
        if setting := _KATHARA_SETTING.match(line):
            machine, key, value = setting.groups()
            machines.add(builder.node(machine))
            if not key.isdecimal():
                builder.unread.add("nodes", key)
            elif value.startswith("tap,"):
                builder.note("left out the interfaces that lead outside the lab")
            elif value:
                domains[value].append(machine)
                if line.startswith("/", setting.end()):
                    builder.unread.add("links", "MAC address")
                elif (rest := line[setting.end() :].strip("\"'; \t")) and not rest.startswith("#"):
                    builder.unread.add("links", rest)
        elif re.match(r"[\w.-]+\[", line):
            raise TopologyError(f'line {row.line} is not a setting such as pc1[0]="A"; mend it')
        elif variable := re.match(r"(\w+)\s*=", line):
            builder.unread.add("file", variable[1])
        else:
            continue
        source.take_whole([row])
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


def parse_miniedit(source: Source) -> Graph:
    builder, document = source.builder, as_record(source.json, "the file")
    document.take("version")
    for kind, prefix in _MINIEDIT_KINDS.items():
        for entry in as_list(document.take(kind), f'"{kind}"'):
            node = as_record(entry, f"each of the {kind}")
            options = as_record(node.take("opts"), '"opts"')
            hostname = options.take("hostname", f"{prefix}{node.take('number')}")
            options.take("nodeNum")
            builder.node(as_name(hostname, '"hostname"'), screen_position(node.take("x"), node.take("y")))
            builder.unread.add_keys("nodes", node.rest() | options.rest())
    for entry in as_list(document.take("links"), '"links"'):
        link = as_record(entry, "each link")
        tail, head = (as_name(link.take(end), f'the "{end}" of a link') for end in ("src", "dest"))
        options = as_record(link.take("opts"), '"opts"')
        add_link(builder, tail, head, link.rest() | options.rest())
    return builder.build()


# P4's topology.json, as its tutorials have it, and p4app.json, as p4app and P4-Utils have it


def parse_p4(source: Source) -> Graph:
    builder, topology = source.builder, _p4_topology(as_record(source.json, "the file"))
    for kind in ("hosts", "switches", "routers"):
        _add_p4_nodes(builder, kind, topology.take(kind))
    defaults = as_record(topology.take("default"), '"default"').rest()
    defaults |= {key.removeprefix("default_"): topology.take(key) for key in topology if key.startswith("default_")}
    defaults.pop("id", None)
    for number, entry in enumerate(as_list(topology.take("links"), '"links"'), 1):
        link = as_list(entry, f"link {number}")
        if len(link) < 2:
            raise TopologyError(f'link {number} must name two nodes, as in ["h1", "s1-p1"]')
        tail, head = (re.sub(r"-p\d+$", "", as_name(end, f"each end of link {number}")) for end in link[:2])
        options = _p4_link_options(builder, link[2:])
        add_link(builder, tail, head, _as_mininet_options(defaults) | _as_mininet_options(options))
    return builder.build()


def _p4_topology(document: Record) -> Record:
    if "links" in document:
        return document
    if "links" in as_record(document.get("topology"), '"topology"'):
        return as_record(document.take("topology"), '"topology"')
    targets = as_record(document.take("targets"), '"targets"')
    for name in targets:
        if "links" in as_record(targets[name], "each target"):
            return as_record(targets.take(name), "each target")
    for name in targets:
        if type(as_record(targets[name], "each target").get("num-hosts")) is int:  # around one switch
            check_size(hosts := targets.take(name).take("num-hosts"), 0)
            return Record(links=[[f"h{number}", "s1"] for number in range(1, hosts + 1)])
    raise TopologyError('it has no "links", by itself or under "topology" or "targets"')


def _add_p4_nodes(builder: GraphBuilder, kind: str, nodes: object) -> None:
    """A table by name, or a list of names."""
    entries = nodes.take_all() if isinstance(nodes, Record) else [(name, {}) for name in as_list(nodes, f'"{kind}"')]
    for name, given in entries:
        builder.node(as_name(name, f"each of the {kind}"))
        builder.unread.add_keys("nodes", given.rest() if isinstance(given, Record) else {"value": given})


def _as_mininet_options(options: dict[str, Any]) -> dict[str, Any]:
    """Earlier releases of P4-Utils have a name of their own for the queue."""
    return {"max_queue_size" if key == "queue_length" else key: value for key, value in options.items()}


def _p4_link_options(builder: GraphBuilder, values: list[Any]) -> dict[str, Any]:
    """A table; or the latency, in ms if it is a number, and then the bandwidth."""
    options: dict[str, Any] = {}
    for place, value in enumerate(values, 3):
        if isinstance(value, Record):
            options |= value.rest()
        elif place == 3 and isinstance(value, int | float):
            options["delay"] = f"{value}ms"
            builder.note(
                "took each link's third value for its delay in ms, as P4 does; if not, give --format node-link"
            )
        else:
            options[{3: "delay", 4: "bw"}.get(place, f"value {place}")] = value
    return options
