"""The formats of published networks and of topology generators: BRITE, Rocketfuel and SNDlib."""

import re
from collections.abc import Iterator

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.tables import is_number
from slnc.topologies.readers.xml_formats import parse_xml, required_attribute

# BRITE. Delays are in ms and bandwidths in Mbit/s; a negative one is none.

_BRITE_SECTION = re.compile(r"\s*(Nodes|Edges):\s*\(\s*(\d{1,9})")


def parse_brite(text: str) -> Graph:
    builder, section, missing = GraphBuilder(), "", 0
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if heading := _BRITE_SECTION.match(line):
            section, missing = heading[1], missing + int(heading[2])
        elif words and section and not words[0].startswith("#"):
            if len(words) < 3:
                raise TopologyError(f"line {number} is too short for one of BRITE's {section}; mend it")
            missing -= 1
            if section == "Nodes":  # id x y ...
                builder.node(words[0], {"x": words[1], "y": words[2]})
            else:  # id from to length delay bandwidth ... U or D
                given = zip(("delay", "bw"), words[4:6], strict=False)
                settings = {key: value for key, value in given if not value.startswith("-")}
                builder.link(words[1], words[2], words[-1] == "D", settings)
    if missing > 0:
        raise TopologyError(f"it has {missing:,} lines fewer than it counts; the file is cut short, so copy it again")
    return builder.build()


# Rocketfuel: routers with their neighbours (.cch), and links with a latency or a weight (.intra). Both list each link
# from both of its ends.


def parse_rocketfuel_routers(text: str) -> Graph:
    """uid @place [+] [bb] (count) [&count] -> <uid> ... {-outside} ... =name rN"""
    builder = GraphBuilder()
    for number, words in _rocketfuel_lines(text):
        if words[0].startswith("-") or any(word.startswith("{") for word in words):
            builder.note("left out the links to other networks")
        if words[0].startswith("-"):
            continue
        if not words[0].isdecimal() or "->" not in words:
            raise TopologyError(f"line {number} is not a Rocketfuel router, such as 1 @Place (1) -> <2> =name r0")
        names = [word.strip("=!") for word in words if word.startswith("=")]
        builder.node(words[0], {"label": names[0] if names else None})
        for neighbour in re.findall(r"<(\d+)>", " ".join(words)):
            builder.link_once(words[0], neighbour)
    return builder.build()


def parse_rocketfuel_latencies(text: str) -> Graph:
    builder = GraphBuilder()
    for tail, head, milliseconds in _rocketfuel_links(text):
        builder.link_once(tail, head, {"delay": milliseconds})
    return builder.build()


def parse_rocketfuel_weights(text: str) -> Graph:
    builder = GraphBuilder()
    for tail, head, _ in _rocketfuel_links(text):
        builder.link_once(tail, head)
    builder.note("left out the links' weights; if they are latencies in ms, give --format rocketfuel-latencies")
    return builder.build()


def _rocketfuel_lines(text: str) -> Iterator[tuple[int, list[str]]]:
    lines = enumerate(text.split("\n"), 1)
    return ((number, words) for number, line in lines if (words := line.split()) and not words[0].startswith("#"))


def _rocketfuel_links(text: str) -> Iterator[list[str]]:
    for number, words in _rocketfuel_lines(text):
        if len(words) != 3 or not is_number(words[2]):
            raise TopologyError(f"line {number} is not two routers and a number, as in a Rocketfuel .intra; mend it")
        yield words


# SNDlib, native and XML. A link's installed capacity is its bandwidth where the unit is known.

_SNDLIB_UNITS = {"KBITPERSEC": "kbit", "MBITPERSEC": "Mbit", "GBITPERSEC": "Gbit"}


def parse_sndlib(text: str) -> Graph:
    return _parse_sndlib_xml(text) if text.lstrip().startswith("<") else _parse_sndlib_native(text)


def _parse_sndlib_native(text: str) -> Graph:
    builder, section, unit = GraphBuilder(), None, ""
    for number, line in enumerate(text.split("\n"), 1):
        words = re.findall(r"[()=]|[^\s()=,]+", line.partition("#")[0])
        if len(words) == 2 and words[1] == "(" and words[0].isupper() and section in (None, "META", "NODES", "LINKS"):
            section = words[0]
        elif words == [")"] and section in ("META", "NODES", "LINKS"):
            section = None
        elif section == "META" and words[:2] == ["unit", "="]:
            unit = "".join(words[2:])
        elif section == "NODES" and words:
            builder.node(words[0], dict(zip(("x", "y"), words[2:4], strict=False)))
        elif section == "LINKS" and words:
            if len(words) < 5 or (words[1], words[4]) != ("(", ")"):
                raise TopologyError(f"line {number} is not an SNDlib link, such as L1 ( a b ) 0 0 0 0 ( ); mend it")
            installed, has_modules = "".join(words[5:6]), len(words) > 11
            _add_sndlib_link(builder, words[0], (words[2], words[3]), installed, unit, has_modules)
    if section in ("NODES", "LINKS"):
        raise TopologyError(f"it ends in the middle of {section}; the file is cut short, so copy it again")
    return builder.build()


def _parse_sndlib_xml(text: str) -> Graph:
    root, builder = parse_xml(text), GraphBuilder()
    unit = root.findtext("meta/unit", "").strip()
    for node in root.findall("networkStructure/nodes/node"):
        builder.node(required_attribute(node, "id"), {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"})
    for link in root.findall("networkStructure/links/link"):
        tail, head = (link.findtext(end, "").strip() for end in ("source", "target"))
        if not (tail and head):
            raise TopologyError(f'link "{link.get("id", "")}" lacks its <source> or its <target>; add it')
        installed = link.findtext("preInstalledModule/capacity", "").strip()
        has_modules = link.find("additionalModules/addModule") is not None
        _add_sndlib_link(builder, link.get("id", ""), (tail, head), installed, unit, has_modules)
    return builder.build()


def _add_sndlib_link(
    builder: GraphBuilder, link_id: str, ends: tuple[str, str], installed: str, unit: str, has_modules: bool
) -> None:
    attributes = {"id": link_id}
    if installed.strip("0."):
        attributes["capacity"] = f"{installed} {_SNDLIB_UNITS[unit]}" if unit in _SNDLIB_UNITS else installed
    if has_modules:
        builder.note("left out the capacities of modules that could be installed")
    builder.link(*ends, False, attributes)
