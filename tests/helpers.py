"""What the tests share, beyond the oracle."""

import json
import os
import random
import shutil
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pytest
from scapy.layers.inet import IP, UDP
from scapy.layers.l2 import Ether
from scapy.utils import RawPcapReader

from slnc.controller import plan
from slnc.controller.cli.main import main
from slnc.controller.emulation.client import search_path
from slnc.topologies import load

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
BIN = Path(sys.executable).parent
SLNC = str(BIN / "slnc")


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


def need(*programs):
    for program in programs:
        if not shutil.which(program, path=search_path()):
            unavailable(f"{program} is not installed")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def refused(self, status, *phrases):
        assert (self.status, self.out) == (status, ""), self
        assert "Traceback" not in self.err
        for phrase in phrases:
            assert phrase in self.err


class Cli:
    def __init__(self, capfd):
        self._capfd = capfd

    def __call__(self, *words, **options):
        """As a user runs it: a process of its own."""
        done = subprocess.run([SLNC, *map(str, words)], capture_output=True, text=True, timeout=120, **options)
        return Outcome(done.returncode, done.stdout, done.stderr)

    def ok(self, *words):
        outcome = self(*words)
        assert outcome.status == 0, outcome.err
        return outcome.out

    def here(self, *words):
        """The same in this process, which saves the start-up."""
        self._capfd.readouterr()
        with warnings.catch_warnings():
            try:
                status = main(list(map(str, words)))
            except SystemExit as exit:
                status = exit.code
        return Outcome(status, *self._capfd.readouterr())


def eventually(condition, seconds=15):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.02)
    return result


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def stored_export(name):
    """With what it implies: each mode's number of keys, and that each edge is a link and a wiretap set."""
    export = json.loads((DATA / name).read_text())
    return export | {
        "modes": [mode | {"keys": mode["level"]} for mode in export["modes"]],
        "edges": [edge | {"link": edge["id"]} for edge in export["edges"]],
        "wiretap": {edge["id"]: [edge["id"]] for edge in export["edges"]},
    }


def rediris(**options):
    return plan(
        ROOT / "examples/rediris.csv", source="Nacional", sinks=["Valencia", "Cataluna", "Andalucia"], **options
    )


def udp(payload):
    link = Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02")
    return link / IP(src="192.0.2.1", dst="239.1.1.1") / UDP(sport=4000, dport=4000) / payload


def frames_in(path):
    with RawPcapReader(str(path)) as reader:
        return [frame for frame, _ in reader]


def random_network(seed, most_edges=13):
    """Acyclic, with parallel edges, and now and then sinks that forward, dead ends and unreachable nodes."""
    rng = random.Random(seed)
    while True:
        names = ["stray", "s", *(f"n{number}" for number in range(rng.randint(3, 5)))]
        graph = nx.MultiDiGraph()
        for _ in range(rng.randint(most_edges - 4, most_edges)):
            tail, head = sorted(rng.sample(range(len(names)), 2))
            graph.add_edge(names[1 if tail == 0 and head > 1 and rng.random() < 0.8 else tail], names[head])
        sinks = rng.sample(names[2:], rng.randint(1, 3))
        if all(name in graph for name in ("s", *sinks)) and min(min_cut(graph.edges(), "s", t) for t in sinks) >= 2:
            return load(graph, source="s", sinks=sinks)


def min_cut(arcs, source, sink):
    graph = nx.DiGraph()
    graph.add_nodes_from((source, sink))
    for tail, head in arcs:
        graph.add_edge(tail, head, capacity=graph.get_edge_data(tail, head, {}).get("capacity", 0) + 1)
    return nx.maximum_flow_value(graph, source, sink)


def mangled(original, rng):
    """With a few stretches cut out, or replaced by noise or by another stretch."""
    data = bytearray(original)
    for _ in range(rng.randint(1, 4)):
        at, other = rng.randrange(len(original)), rng.randrange(len(original))
        data[at : at + rng.randint(0, 8)] = rng.choice([b"", rng.randbytes(1), data[other : other + 9]])
    return bytes(data)
