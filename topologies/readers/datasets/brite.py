"""The BRITE generator's output. Delays are in ms and bandwidths in Mbit/s; a negative one is none."""

import re

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder

_SECTION = re.compile(r"\s*(Nodes|Edges):\s*\(\s*(\d{1,9})")


def parse(text: str) -> Graph:
    builder, section, missing = GraphBuilder(), "", 0
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if heading := _SECTION.match(line):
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
