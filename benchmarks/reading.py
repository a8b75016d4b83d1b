"""Reading takes time in proportion to the file: ten times the links, in each kind of format.

`slnc info` ends within its time limit, also on graphs where every search is slow.
"""

import json
import random
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import networkx

from benchmarks.common import at_most, scratch, seconds, show
from slnc.topologies.readers import read

Links = list[tuple[int, int]]
_LINKS_A_NODE = 10
_TIME_LIMIT = 5
_INFO_CASES = ((False, ""), (False, "--source 0 --sink 1 --sink 2"), (True, "--source 0 --sink 40 --sink 41"))


def each(template: str, links: Links) -> str:
    return "".join(template.format(*link, number=number) + "\n" for number, link in enumerate(links))


def nodes(links: Links) -> Links:
    return [(node, node) for node in range(1, len(links) // _LINKS_A_NODE + 1)]


def adjacency_list(links: Links) -> str:
    rows = (links[at : at + _LINKS_A_NODE] for at in range(0, len(links), _LINKS_A_NODE))
    return "".join(f"{row[0][0]}: {' '.join(str(head) for _, head in row)}\n" for row in rows)


def matrix(links: Links) -> str:
    """A full one, since its size is its entries'."""
    size = round(len(links) ** 0.5)
    return "\n".join(" ".join("1" if column != row else "0" for column in range(size)) for row in range(size))


def inet(links: Links) -> str:
    places = each("{number} 1 1", nodes(links))
    return f"{len(nodes(links))} {len(links)}\n{places}{each('{} {} 1', links)}"


WRITERS: dict[str, Callable[[Links], str]] = {
    "edges.csv": lambda links: "source,target,bw\n" + each("{},{},10", links),
    "networkx.edgelist": lambda links: each("{} {} {{'bw': 10}}", links),
    "counted.txt": lambda links: f"{len(nodes(links))} {len(links)}\n" + each("{} {}", links),
    "net.adjlist": adjacency_list,
    "matrix.txt": matrix,
    "net.inet": inet,
    "net.dot": lambda links: "graph {\n" + each("{} -- {}", links) + "}",
    "net.gml": lambda links: "graph [\n" + each("edge [ source {} target {} ]", links) + "]",
    "net.graphml": lambda links: "<graphml><graph>" + each(_EDGE, links) + "</graph></graphml>",
    "net.gexf": lambda links: "<gexf><graph><edges>" + each(_EDGE, links) + "</edges></graph></gexf>",
    "pajek.net": lambda links: f"*Vertices {len(nodes(links))}\n*Edges\n" + each("{} {}", links),
    "sndlib.txt": lambda links: "?SNDlib\nLINKS (\n" + each("L{number} ( {} {} ) 0 0 0 0 ( )", links) + ")",
    "latencies.intra": lambda links: each("{} {} 3", links),
    "net.cch": lambda links: each("{} @Place (1) -> <{}> = r0", links),
    "net.brite": lambda links: f"Edges: ( {len(links)} )\n" + each("{number} {} {} 1 2 10 U", links),
    "lab.conf": lambda links: each("r{0}[{number}]=L{number}\nr{1}[{number}]=L{number}", links),
    "net.clab.yml": lambda links: "topology:\n links:\n" + each(" - endpoints: [r{}:e, r{}:e]", links),
    "topology.json": lambda links: json.dumps({"links": links}),
    "net.mn": lambda links: json.dumps({"links": [{"src": tail, "dest": head} for tail, head in links]}),
}
_EDGE = '<edge source="{}" target="{}"/>'


def ring_with_chords(count: int) -> Links:
    size = count // _LINKS_A_NODE
    return [(node + 1, (node + step) % size + 1) for node in range(size) for step in range(1, _LINKS_A_NODE + 1)]


def seconds_to_read(name: str, count: int) -> float:
    with scratch() as folder:
        (path := folder / name).write_text(WRITERS[name](ring_with_chords(count)))
        return min(seconds(lambda: read(path)) for _ in range(2))


def hubs_and_leaves() -> Links:
    rng = random.Random(0)
    return [(hub, leaf) for leaf in range(4, 3004) for hub in rng.sample(range(4), rng.randint(1, 3))]


def power_law() -> Links:
    return list(networkx.barabasi_albert_graph(3500, 2, seed=0).edges)


def seconds_for_info(links: Links, is_unequal: bool, terminals: str) -> float:
    rng = random.Random(0)
    rows = (f"{tail},{head},{rng.choice((10, 100, 1000)) if is_unequal else 10}\n" for tail, head in links)
    with scratch() as folder:
        (path := folder / "net.csv").write_text("source,target,bw\n" + "".join(rows))
        command = [str(Path(sys.executable).with_name("slnc")), "info", str(path), f"--time-limit={_TIME_LIMIT}"]
        return seconds(lambda: subprocess.run([*command, *terminals.split()], capture_output=True, check=True))


def info_in_time() -> None:
    times = []
    for name, links in (("4 hubs and 3,000 leaves", hubs_and_leaves()), ("3,500 nodes by a power law", power_law())):
        for is_unequal, terminals in _INFO_CASES:
            times.append(seconds_for_info(links, is_unequal, terminals))
            show(f"info, {name}{', unequal links' * is_unequal} {terminals}", f"{times[-1]:.1f} s")
    at_most("the longest info, over its time limit", max(times) / _TIME_LIMIT, 1)


def main() -> None:
    info_in_time()
    ratios = []
    for name in WRITERS:
        small, large = seconds_to_read(name, 10_000), seconds_to_read(name, 100_000)
        show(f"{name}, 10,000 and 100,000 links", f"{small:.2f} and {large:.2f} s")
        ratios.append(large / small)
    at_most("time for ten times the links, in the worst format", max(ratios), 20)
