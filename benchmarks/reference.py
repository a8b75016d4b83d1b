"""python -m benchmarks.reference forwarder|baseline SECONDS: a reference's Mbit/s on the paper's network."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import HERE, scratch
from slnc.controller import Mode, plan
from slnc.controller.backends.mininet.machine import ForkServer, LocalMachine
from slnc.controller.backends.mininet.network import Layout, build
from slnc.controller.core import inverse
from slnc.controller.progress import silent
from slnc.topologies import Network

PAYLOAD_BYTES, COUNTER_SPACING = 1472, 8


@contextlib.contextmanager
def bare_hosts(network: Network) -> Iterator[Layout]:
    """The same hosts and links as slnc's, without its agents."""
    with contextlib.closing(LocalMachine(ForkServer(256, 0x11D))) as machine:
        yield asyncio.run(build(network, dict.fromkeys(network.nodes, machine), {}, 1500, silent))


def measure(kind: str, duration: float) -> float:
    family = plan("paper")
    code = family.code.transform(family.family.transformation(Mode(3, 0)))
    network = code.network
    matrices = {**code.kernels, **{sink: inverse(code.field, code.received_by(sink)) for sink in network.sinks}}
    with scratch() as folder, bare_hosts(network) as layout:
        (folder / "counters").write_bytes(bytes(4096))
        program = [sys.executable, "-m", "benchmarks.baseline_node"]
        if kind == "forwarder":
            program = [str(folder / "forwarder")]
            subprocess.run(["cc", "-O2", "-o", *program, HERE / "forwarder.c"], check=True)
        os.environ["NUMBA_NUM_THREADS"] = "1"  # or galois's spinning threads take the cores from each other
        first, first_of, processes = 0, {}, []
        for node in reversed(network.order):  # the source starts last
            inputs = [layout.interfaces[network.edges[edge].id].head for edge in network.incoming[node]]
            outputs = [layout.interfaces[network.edges[edge].id].tail for edge in network.outgoing[node]]
            words = [folder / "counters", int(duration) + 120, first, len(network.edges), *inputs, "--", *outputs]
            process = subprocess.Popen(
                ["mnexec", "-a", str(layout.pids[node]), *program, *map(str, words)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
            )
            processes.append(process)
            assert process.stdin and process.stdout
            if kind == "baseline":
                process.stdin.write(json.dumps(matrices[node].tolist()).encode() + b"\n")
                process.stdin.flush()
            if not process.stdout.readline():
                raise SystemExit(f"the {kind} did not start on {node}")
            first_of[node], first = first, first + len(inputs)
        counters = np.memmap(folder / "counters", np.int64)[::COUNTER_SPACING]
        time.sleep(0.5)
        before, started = counters.copy(), time.perf_counter()
        time.sleep(duration)
        per_second = (counters - before) / (time.perf_counter() - started)
    return float(min(per_second[first_of[sink] :][:3].sum() for sink in network.sinks) * PAYLOAD_BYTES * 8e-6)


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
