"""Kathará's and Netkit's lab.conf, which puts each interface in a collision domain.

A domain of two machines is a link. A larger one becomes a relay, with a link to each of its machines.
"""

import re
from collections import defaultdict

from slnc.topologies.errors import TopologyError, listing
from slnc.topologies.graph import Graph, GraphBuilder

_SETTING = re.compile(r"""([\w.-]+)\[(\w+)\]\s*=\s*["']?([^"'/#\s]*)""")


def parse(text: str) -> Graph:
    builder = GraphBuilder()
    machines: set[str] = set()
    domains: defaultdict[str, list[str]] = defaultdict(list)
    for number, line in enumerate(text.split("\n"), 1):
        if setting := _SETTING.match(line.strip()):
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
