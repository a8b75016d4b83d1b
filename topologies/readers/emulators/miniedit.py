"""What MiniEdit saves as .mn."""

from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.drawn import upright
from slnc.topologies.readers.emulators.mininet_topo import add_link
from slnc.topologies.readers.emulators.shapes import items, name, table
from slnc.topologies.text import parse_json

_KINDS = {"hosts": "h", "switches": "s", "stations": "sta", "aps": "ap"}  # the last two are Mininet-WiFi's


def parse(text: str) -> Graph:
    document, builder = table(parse_json(text), "the file"), GraphBuilder()
    for kind, prefix in _KINDS.items():
        for entry in items(document.get(kind), f'"{kind}"'):
            node = table(entry, f"each of the {kind}")
            hostname = table(node.get("opts"), '"opts"').get("hostname", f"{prefix}{node.get('number')}")
            builder.node(name(hostname, '"hostname"'), upright(node.get("x"), node.get("y")))
    for entry in items(document.get("links"), '"links"'):
        link = table(entry, "each link")
        tail, head = (name(link.get(end), f'the "{end}" of a link') for end in ("src", "dest"))
        add_link(builder, tail, head, table(link.get("opts"), '"opts"'))
    if document.get("controllers"):
        builder.note("left out the OpenFlow controllers")
    return builder.build()
