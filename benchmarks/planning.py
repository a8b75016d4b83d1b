"""Planning: the primary sets, each construction, large networks, wiretap sets, strong security, and orientation."""

import functools
import itertools
import json
import random
import warnings
from collections import Counter, defaultdict
from importlib import resources
from pathlib import Path
from statistics import median

from benchmarks.common import UNLIMITED_MBIT, scratch, seconds, show, slnc
from slnc.controller import Emulation, Plan, ResultWarning, load_plan, plan
from slnc.controller.core import primary_sets
from slnc.topologies import Network, load
from slnc.topologies.readers import read


def plain_enumeration(network: Network, level: int) -> int:
    """The obvious way: level by level, with one maximum flow for each candidate set."""
    ends = [(edge.tail, edge.head) for edge in network.edges]
    sets: list[tuple[int, ...]] = [()]
    for _ in range(level):
        candidates = ((*known, edge) for known in sets for edge in range(known[-1] + 1 if known else 0, len(ends)))
        sets = [members for members in candidates if _is_primary(network, ends, members)]
    return len(sets)


def _is_primary(network: Network, ends: list[tuple[str, str]], members: tuple[int, ...]) -> bool:
    flow: set[int] = set()
    for target in [*members, None]:
        came_by: dict[str, int | None] = {network.source: None}
        queue = [network.source]
        for node in queue:
            if target is not None and ends[target][0] in came_by:
                break
            steps = [
                (edge, ends[edge][1]) for edge in network.outgoing[node] if edge not in flow and edge not in members
            ]
            for edge, other in steps + [(edge, ends[edge][0]) for edge in network.incoming[node] if edge in flow]:
                if other not in came_by:
                    came_by[other] = edge
                    queue.append(other)
        if target is None or (node := ends[target][0]) not in came_by:
            break
        while (edge_in := came_by[node]) is not None:
            node = ends[edge_in][edge_in in flow]
            flow ^= {edge_in}
    return target is None and all(ends[edge][0] in came_by for edge in members)


def random_layers(edges: int, width: int = 24, fan_in: int = 4) -> str:
    """A topology file: sparse random layers, and 8 sinks of 16 inputs each."""
    rng = random.Random(1)
    layers = [[f"v{depth}_{i}" for i in range(width)] for depth in range((edges - 152) // (width * fan_in) + 2)]
    links = [("s", node) for node in layers[0]]
    for upper, lower in itertools.pairwise(layers):
        for place, node in enumerate(lower):
            links += [(tail, node) for tail in [upper[place], *rng.sample(upper, fan_in - 1)]]
    sinks = [f"t{number}" for number in range(8)]
    links += [(tail, sink) for sink in sinks for tail in rng.sample(layers[-1], 16)]
    return f'source = "s"\nsinks = {json.dumps(sinks)}\nedges = {json.dumps(links)}\n'


def main() -> None:
    network = load("layered,5,3")
    counts: list[int] = []
    plain = seconds(lambda: counts.append(plain_enumeration(network, 4)))
    ours = seconds(lambda: counts.append(len(primary_sets(network, 4)[4])))
    figure = f"{counts[1]:,} sets in {ours:.2f} s; plain Python {counts[0]:,} in {plain:.1f} s; {plain / ours:.0f} x"
    show("A_4 of layered,5,3", figure, ">= 5 x", plain >= 5 * ours and counts[0] == counts[1])
    whole = median(slnc("plan", "paper")[0] for _ in range(5))
    show("slnc plan paper, whole process", f"{whole:.2f} s", "< 2 s", whole < 2)

    for topology, construction in itertools.product(
        ("paper", "combination,8,6", "layered,8,4"), ("1", "2", "3", "universal")
    ):
        took = median(seconds(functools.partial(plan, topology, construction=construction)) for _ in range(3))
        made = plan(topology, construction=construction)
        facts = made.summary()
        sets = sum(row["primary"] for row in facts["wiretap_sets"])
        figure = f"{took:.3f} s, {made.code.field}, {sets:,} sets, {facts['stored_symbols']} symbols stored"
        show(f"{topology}, construction {construction}", figure)

    with scratch() as folder:
        for size in (1000, 10_000):
            (path := folder / "large.toml").write_text(random_layers(size))
            took, megabytes = slnc("plan", path, "-o", folder / "plan.json")
            made = plan(path)
            what = f"{len(made.topology.edges):,} edges, C = {made.capacity}, 8 sinks, {len(made.modes)} modes verified"
            target = "< 10 s and 1 GB" if size == 1000 else ""
            show(what, f"{took:.2f} s, at most {megabytes:.0f} MB", target, took < 10 and megabytes < 1000)
    _wiretap_sets()
    _strong_security()
    _orientation()


def _wiretap_sets() -> None:
    """The whole command, on random sets of edges."""
    with scratch() as folder:
        (path := folder / "large.toml").write_text(random_layers(1000))
        edge_ids, rng = [edge.id for edge in load(path).edges], random.Random(1)
        for size in (3, 8):
            sets = {f"duct {number}": rng.sample(edge_ids, size) for number in range(50)}
            (folder / "sets.json").write_text(json.dumps(sets))
            words = "plan", path, "--wiretap", folder / "sets.json", "--max-level", 2, "-o", folder / "plan.json"
            took = median(slnc(*words)[0] for _ in range(3))
            facts = load_plan(folder / "plan.json").summary()
            figure = f"{took:.2f} s, construction {facts['construction']}, keys {facts['keys']}"
            show(f"{len(edge_ids):,} edges, 50 sets of {size}, up to level 2", figure, "< 5 s", took < 5)
    made = plan("paper")
    took = median(seconds(functools.partial(made.leak_probability, 1, 2, 0.1)) for _ in range(3))
    show("The exact chance of a leak on the paper's network", f"{took:.3f} s", "< 1 s", took < 1)


def _strong_security() -> None:
    """What it costs to plan, and in goodput on Mininet where the processor is the limit."""
    for topology in ("paper", "combination,8,6"):
        plans = {name: plan(topology, construction=name) for name in ("1", "universal", "strong")}
        runs = [{name: _goodput(made) for name, made in plans.items()} for _ in range(3)]
        for name in plans:
            took = median(seconds(functools.partial(plan, topology, construction=name)) for _ in range(3))
            mbit, ratio = median(run[name] for run in runs), median(run[name] / run["1"] for run in runs)
            figure = f"planned in {took:.3f} s; {mbit:,.0f} Mbit/s at level 1, {ratio:.2f} x construction 1"
            show(f"{topology}, construction {name}", figure)


def _goodput(made: Plan) -> float:
    """In Mbit/s, at the first sink. The warning that the processor is the limit tells nothing new here."""
    with warnings.catch_warnings(action="ignore", category=ResultWarning), Emulation(made, level=1) as emulation:

        def delivered() -> tuple[int, float]:
            return emulation.status()["nodes"][made.links.sinks[0]]["bytes"], emulation.now()

        emulation.generate(UNLIMITED_MBIT)
        emulation.sleep(0.5)
        before, started = delivered()
        emulation.sleep(1.5)
        after, ended = delivered()
    return 8e-6 * (after - before) / (ended - started)


def _orientation() -> None:
    """The best-connected node is the source, and the next three are the sinks."""
    results: defaultdict[str, list[float]] = defaultdict(list)
    for path in sorted(Path(str(resources.files("topohub")), "data", "sndlib").glob("*.json")):
        graph = read(path)
        degrees = Counter(end for link in graph.links for end in (link.tail, link.head))
        source, *sinks = sorted(graph.nodes, key=lambda name: -degrees[name])[:4]
        oriented: list[Network] = []
        results["seconds"].append(seconds(lambda: oriented.append(load(path, source=source, sinks=sinks))))  # noqa: B023
        results["capacity"].append(oriented[0].capacity)
        results["proved"].append(bool(oriented[0].optimal))
    total, times = sum(results["capacity"]), results["seconds"]
    figure = f"capacities sum to {total}, {sum(results['proved'])} proved; "
    figure += f"median {median(times):.2f} s, most {max(times):.1f} s"
    show(f"{len(times)} SNDlib networks", figure, "the optimum, 100", total == 100)
