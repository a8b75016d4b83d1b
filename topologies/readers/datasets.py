"""The formats of published networks and of topology generators: BRITE, Rocketfuel and SNDlib."""

import re
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.records import Element
from slnc.topologies.readers.source import Source, column_name
from slnc.topologies.readers.tables import Row, is_number

# BRITE. Delays are in ms and bandwidths in Mbit/s; a negative one is none.

_BRITE_SECTION = re.compile(r"\s*(Nodes|Edges):\s*\(\s*(\d{1,9})")
_BRITE_NODE = ("id", "x", "y", "indegree", "outdegree", "AS", "type")
_BRITE_EDGE = ("id", "from", "to", "length on the plane", "delay", "bw", "AS from", "AS to", "type", "direction")


def parse_brite(source: Source) -> Graph:
    builder, section, missing = source.builder, "", 0
    for row in source.lines():
        heading = _BRITE_SECTION.match(" ".join(row.cells[:4])) if row.cells[0][0] in "NE" else None
        if heading:
            section, missing = heading[1], missing + int(heading[2])
        if heading or row.cells[0].startswith("Topology:"):
            source.take_whole([row])
        elif section:
            if len(row.cells) < 3:
                raise TopologyError(f"line {row.line} is too short for one of BRITE's {section}; mend it")
            missing -= 1
            if section == "Nodes":
                node = source.take(row, _BRITE_NODE)
                builder.node(node.take("id"), node.rest())
            else:
                _add_brite_edge(source, row)
    if missing > 0:
        raise TopologyError(f"it has {missing:,} lines fewer than it counts; the file is cut short, so copy it again")
    return builder.build()


def _add_brite_edge(source: Source, row: Row) -> None:
    """Its own ids count from 0, and edges are named e1, e2 and so on as in other files."""
    edge = source.take(row, _BRITE_EDGE)
    ends = edge.take("from"), edge.take("to")
    edge.take("id")
    edge.take("direction")
    given = {key: value for key, value in edge.rest().items() if not value.startswith("-")}
    source.builder.link(*ends, "D" in (row.cells[-1], edge.get("direction")), given, row.line)


# Rocketfuel: routers with their neighbours (.cch), and links with a latency or a weight (.intra). Both list each link
# from both of its ends.


_ROCKETFUEL_READ = "(&-<{="  # how those words begin; the first two count the links


def parse_rocketfuel_routers(source: Source) -> Graph:
    """uid @place [+] [bb] (count) [&count] -> <uid> ... {-outside} ... =name rN"""
    builder, rows = source.builder, source.lines()
    source.take_whole(rows)
    for number, (router, *words), _ in rows:
        if router.startswith("-") or any(word.startswith("{") for word in words):
            builder.note("left out the links to other networks")
        if router.startswith("-"):
            continue
        if not router.isdecimal() or "->" not in words:
            raise TopologyError(f"line {number} is not a Rocketfuel router, such as 1 @Place (1) -> <2> =name r0")
        names = [word.strip("=!") for word in words if word.startswith("=")]
        builder.node(router, {"label": names[0] if names else None})
        builder.unread.add("nodes", *(_rocketfuel_field(word) for word in words if word[0] not in _ROCKETFUEL_READ))
        for neighbour in re.findall(r"<(\d+)>", " ".join(words)):
            builder.link_once(router, neighbour)
    return builder.build()


def _rocketfuel_field(word: str) -> str:
    if word.startswith("@"):
        return "location"
    return "radius" if word.startswith("r") and word[1:].isdecimal() else word


def parse_rocketfuel_latencies(source: Source) -> Graph:
    for tail, head, milliseconds in _rocketfuel_links(source):
        source.builder.link_once(tail, head, {"delay": milliseconds})
    return source.builder.build()


def parse_rocketfuel_weights(source: Source) -> Graph:
    for tail, head, _ in _rocketfuel_links(source):
        source.builder.link_once(tail, head)
    source.builder.note("left out the links' weights; if they are latencies in ms, give --format rocketfuel-latencies")
    return source.builder.build()


def _rocketfuel_links(source: Source) -> Iterator[list[str]]:
    rows = source.lines()
    source.take_whole(rows)
    for number, words, _ in rows:
        if len(words) != 3 or not is_number(words[2]):
            raise TopologyError(f"line {number} is not two routers and a number, as in a Rocketfuel .intra; mend it")
        yield words


# SNDlib, native and XML. A link's installed capacity is its bandwidth where the unit is known.

_SNDLIB_UNITS = {"KBITPERSEC": "kbit", "MBITPERSEC": "Mbit", "GBITPERSEC": "Gbit"}
_SNDLIB_WORD = re.compile(r"[()=]|[^\s()=,]+")
_SNDLIB_COSTS = ("capacity cost", "routing cost", "setup cost")
_SECTIONS_READ = ("META", "NODES", "LINKS")
_MODULES = "left out the capacities of modules that could be installed"


def parse_sndlib(source: Source) -> Graph:
    return _parse_sndlib_xml(source) if source.text.lstrip().startswith("<") else _parse_sndlib_native(source)


def _parse_sndlib_native(source: Source) -> Graph:
    builder, section, unit = source.builder, None, ""
    for row in source.lines(lambda line: _SNDLIB_WORD.findall(line.partition("#")[0]), comments=("#", "?")):
        words = row.cells
        if len(words) == 2 and words[1] == "(" and words[0].isupper() and section in (None, *_SECTIONS_READ):
            section = words[0]
        elif words == [")"] and section is not None:
            section = None
        elif section == "META" and words[:2] == ["unit", "="]:
            unit = "".join(words[2:])
        elif section == "META":
            builder.unread.add("file", words[0])
        elif section == "NODES":
            node = source.take(row._replace(cells=[word for word in words if word not in "()"]), ("id", "x", "y"))
            builder.node(node.take("id"), node.rest())
        elif section == "LINKS":
            _add_native_link(builder, row, unit)
        elif section is None:
            continue
        else:
            builder.unread.add("file", section)
        source.take_whole([row])
    if section in ("NODES", "LINKS"):
        raise TopologyError(f"it ends in the middle of {section}; the file is cut short, so copy it again")
    return builder.build()


def _add_native_link(builder: GraphBuilder, row: Row, unit: str) -> None:
    """id ( source target ) capacity cost cost cost ( modules )"""
    words = row.cells
    if len(words) < 5 or (words[1], words[4]) != ("(", ")"):
        raise TopologyError(f"line {row.line} is not an SNDlib link, such as L1 ( a b ) 0 0 0 0 ( ); mend it")
    for name, cost in zip(_SNDLIB_COSTS, words[6:], strict=False):
        if cost.strip("0.()"):
            builder.unread.add("links", name)
    end = words.index(")", 5) if ")" in words[5:] else min(len(words), 9) - 1
    if end > 10:
        builder.note(_MODULES)
    builder.unread.add("links", *map(column_name, range(end + 1, len(words))))
    builder.link(words[2], words[3], False, _sndlib_attributes(words[0], "".join(words[5:6]), unit), row.line)


def _parse_sndlib_xml(source: Source) -> Graph:
    root, builder = source.xml, source.builder
    unit = root.text_at("meta", "unit")
    for nodes in root.find("networkStructure", "nodes"):
        nodes.take("coordinatesType")
        for node in nodes.children("node"):
            place = {axis: node.text_at("coordinates", axis) for axis in "xy"}
            builder.node(node.required("id"), place)
            builder.unread.add_keys("nodes", node.rest())
    for link in root.find("networkStructure", "links", "link"):
        _add_xml_link(builder, link, unit)
    return builder.build()


def _add_xml_link(builder: GraphBuilder, link: Element, unit: str) -> None:
    link_id, tail, head = link.take("id", ""), link.text_at("source"), link.text_at("target")
    if not (tail and head):
        raise TopologyError(f'link "{link_id}" lacks its <source> or its <target>; add it')
    for module in link.find("additionalModules", "addModule"):
        builder.note(_MODULES)
        module.rest()
    attributes = _sndlib_attributes(link_id, link.text_at("preInstalledModule", "capacity"), unit)
    builder.unread.add_keys("links", link.rest())
    builder.link(tail, head, False, attributes)


def _sndlib_attributes(link_id: str, installed: str, unit: str) -> dict[str, str]:
    attributes = {"id": link_id}
    if installed.strip("0."):
        attributes["capacity"] = f"{installed} {_SNDLIB_UNITS[unit]}" if unit in _SNDLIB_UNITS else installed
    return attributes
