"""Mininet's topologies: `Topo` objects, the built-in ones, scripts, and the options of their links.

Mininet is imported only for one of its built-in topologies. A script is a program, so it gets a dry run in a process
of its own: see `dry_run`.
"""

import graphlib
import heapq
import itertools
import json
import math
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.impairments import impairment
from slnc.topologies.limits import MAX_NODES, check_size
from slnc.topologies.read_options import ReadOptions
from slnc.topologies.readers.tables import is_number
from slnc.topologies.text import read_text

if TYPE_CHECKING:
    from mininet.topo import Topo

BUILT_INS = {
    "minimal": "minimal",
    "single": "single,HOSTS",
    "reversed": "reversed,HOSTS",
    "linear": "linear,SWITCHES[,HOSTS]",
    "tree": "tree,depth=D,fanout=F",
    "torus": "torus,X,Y[,HOSTS]",
}
LINK_NUMBER = "slnc_order"  # among a link's options, since a Topo lists its links by node
_SETTINGS = ("bw", "loss", "delay", "jitter", "max_queue_size")
_ENDS = ("params1", "params2")
_DRY_RUN_SECONDS = 60

Options = Mapping[str, Any]


def add_link(builder: GraphBuilder, tail: object, head: object, options: Options) -> None:
    """`params1` and `params2` are for one end each. tc reads a bare time as microseconds."""
    first, second = (end if isinstance(end := options.get(key), dict) else {} for key in _ENDS)
    shared = {key: value for key, value in options.items() if value is not None and key not in _ENDS}
    settings = {**second, **first, **shared}
    if any(first.get(key) != second.get(key) and key not in options for key in _SETTINGS):
        builder.note("some links have other settings at their two ends; each holds both ways, and the first end's wins")
    for key in ("delay", "jitter"):
        if is_number(str(settings.get(key)).strip()):
            settings[key] = f"{settings[key]}us"
    if settings.get("max_queue_size") not in (None, ""):
        settings["max_queue_size"] = _queue(settings["max_queue_size"], tail, head)
    if settings.pop("latency_ms", None) is not None:
        builder.note("left out the links' latency_ms, which bounds tbf's queue in time; give max_queue_size instead")
    settings.pop(LINK_NUMBER, None)
    builder.unread.add_keys("links", {"speedup": settings.pop("speedup", None)})  # of Mininet's own shaping
    builder.link(tail, head, False, settings)


def _queue(max_queue_size: object, tail: object, head: object) -> int:
    """Scripts often work it out from the bandwidth and the delay, and Mininet rounds that down."""
    if isinstance(max_queue_size, float) and 1 <= max_queue_size < math.inf:
        return int(max_queue_size)
    try:
        return impairment("queue", max_queue_size, emulated=False)
    except TopologyError as error:
        raise TopologyError(f'the max_queue_size of the link between "{tail}" and "{head}": {error}') from None


def from_topo(topo: "Topo") -> Graph:
    builder = GraphBuilder()
    for node in topo.nodes():
        builder.node(node, topo.nodeInfo(node))
    for tail, head, options in _as_they_were_added(topo.links(withInfo=True)):
        add_link(builder, tail, head, options)
    return builder.build()


def _as_they_were_added(links: list[tuple[str, str, Options]]) -> list[tuple[str, str, Options]]:
    """Where that was not recorded, each node's ports were at least numbered in that order."""
    if all(LINK_NUMBER in options for *_, options in links):
        return sorted(links, key=lambda link: link[2][LINK_NUMBER])
    ports = defaultdict(list)
    for index, (tail, head, options) in enumerate(links):
        for node, key in ((tail, "port1"), (head, "port2")):
            if isinstance(options.get(key), int):
                ports[node].append((options[key], index))
    sorter = graphlib.TopologicalSorter[int](dict.fromkeys(range(len(links)), ()))
    for (_, earlier), (_, later) in (pair for each in ports.values() for pair in itertools.pairwise(sorted(each))):
        sorter.add(later, earlier)
    try:
        sorter.prepare()
    except graphlib.CycleError:  # ports that were chosen by hand
        return links
    ready: list[int] = []
    ordered = []
    while sorter.is_active():
        for index in sorter.get_ready():
            heapq.heappush(ready, index)
        sorter.done(first := heapq.heappop(ready))
        ordered.append(links[first])
    return ordered


def generate(spelling: str) -> Graph:
    """As `mn --topo` spells it."""
    from mininet import topo, topolib
    from mininet.util import splitArgs

    kinds = {"minimal": topo.MinimalTopo, "single": topo.SingleSwitchTopo, "reversed": topo.SingleSwitchReversedTopo}
    kinds |= {"linear": topo.LinearTopo, "tree": topolib.TreeTopo, "torus": topolib.TorusTopo}
    name, arguments, options = splitArgs(spelling.replace(" ", ""))
    usage = f"write it as {BUILT_INS[name]}, with whole numbers from {3 if name == 'torus' else 1}"
    if not all(type(number) is int and 0 < number <= MAX_NODES for number in (*arguments, *options.values())):
        raise TopologyError(usage)
    try:
        return from_topo(_bounded(kinds[name])(*arguments, **options))
    except TopologyError:
        raise
    except Exception:  # Mininet raises a bare one for a small torus
        raise TopologyError(usage) from None


def _bounded(kind: "type[Topo]") -> "type[Topo]":
    """The same class, stopping at slnc's limits and recording the order of its links."""
    nodes, links = itertools.count(1), itertools.count(1)

    def add_node(self: "Topo", *arguments: object, **options: object) -> object:
        check_size(next(nodes), 0)
        return kind.addNode(self, *arguments, **options)

    def add_numbered_link(self: "Topo", *arguments: object, **options: object) -> object:
        check_size(0, number := next(links))
        return kind.addLink(self, *arguments, **options, **{LINK_NUMBER: number})

    return type(kind.__name__, (kind,), {"addNode": add_node, "addLink": add_numbered_link})


def read_script(path: Path, spelling: str | None, options: ReadOptions) -> Graph:
    """`spelling` is NAME,ARGS: one of its `topos`, a `Topo` class, or a function that builds a network."""
    request = {
        "path": str(path),
        "text": read_text(path),
        "spelling": spelling,
        "arguments": options.script_args,
        "search_path": list(map(str, sys.path)),
    }
    with tempfile.TemporaryDirectory(prefix="slnc-script-") as folder:
        exchange = Path(folder, "exchange.json")
        exchange.write_text(json.dumps(request))
        command = [sys.executable, "-P", "-B", "-m", f"{__package__}.dry_run", str(exchange)]
        silent = subprocess.DEVNULL
        try:
            subprocess.run(command, stdin=silent, stdout=silent, stderr=silent, timeout=_DRY_RUN_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            raise TopologyError(f"it had built no network after {_DRY_RUN_SECONDS} s; put it in a Topo class") from None
        result = json.loads(exchange.read_text())
    if "links" not in result:
        raise TopologyError(result.get("error", "it ended Python before it had built a network"))
    builder = GraphBuilder(options)
    for owner, names in result["unread"].items():
        builder.unread.add(owner, *names)
    for name, attributes in result["nodes"].items():
        builder.node(name, attributes)
    for link in result["links"]:
        add_link(builder, *link)
    for note in result["notes"]:
        builder.note(note)
    return builder.build()
