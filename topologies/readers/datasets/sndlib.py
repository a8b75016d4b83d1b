"""SNDlib's network files, native and XML. A link's installed capacity is its bandwidth where the unit is known."""

import re

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.xml_tree import needed, parse_xml

_UNITS = {"KBITPERSEC": "kbit", "MBITPERSEC": "Mbit", "GBITPERSEC": "Gbit"}


def parse(text: str) -> Graph:
    return _parse_xml(text) if text.lstrip().startswith("<") else _parse_native(text)


def _parse_native(text: str) -> Graph:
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
            _add_link(builder, words[0], (words[2], words[3]), installed, unit, has_modules)
    if section in ("NODES", "LINKS"):
        raise TopologyError(f"it ends in the middle of {section}; the file is cut short, so copy it again")
    return builder.build()


def _parse_xml(text: str) -> Graph:
    root, builder = parse_xml(text), GraphBuilder()
    unit = root.findtext("meta/unit", "").strip()
    for node in root.findall("networkStructure/nodes/node"):
        builder.node(needed(node, "id"), {axis: node.findtext(f"coordinates/{axis}") for axis in "xy"})
    for link in root.findall("networkStructure/links/link"):
        tail, head = (link.findtext(end, "").strip() for end in ("source", "target"))
        if not (tail and head):
            raise TopologyError(f'link "{link.get("id", "")}" lacks its <source> or its <target>; add it')
        installed = link.findtext("preInstalledModule/capacity", "").strip()
        has_modules = link.find("additionalModules/addModule") is not None
        _add_link(builder, link.get("id", ""), (tail, head), installed, unit, has_modules)
    return builder.build()


def _add_link(
    builder: GraphBuilder, link_id: str, ends: tuple[str, str], installed: str, unit: str, has_modules: bool
) -> None:
    attributes = {"id": link_id}
    if installed.strip("0."):
        attributes["capacity"] = f"{installed} {_UNITS[unit]}" if unit in _UNITS else installed
    if has_modules:
        builder.note("left out the capacities of modules that could be installed")
    builder.link(*ends, False, attributes)
