"""The floor: one node written the obvious way, with Scapy's sockets and galois, a frame at a time.

It takes forwarder.c's arguments and uses its counters. The node's matrix, as JSON, is on standard input.
"""

import json
import select
import signal
import sys
import time
from collections import defaultdict

import galois
import numpy as np
from scapy.arch.linux import L2Socket
from scapy.layers.l2 import Ether

from benchmarks.reference import COUNTER_SPACING, PAYLOAD_BYTES
from slnc.node_agent import SLNC
from slnc.node_agent.protocol.wire import DESTINATION_MAC, ETHERTYPE, SOURCE_MAC

_WINDOW = 16  # what Scapy's socket buffer holds


def main() -> None:
    path, lifetime, first, total, *names = sys.argv[1:]
    field = galois.GF(2**8, irreducible_poly=0x11D)
    matrix = field(json.loads(sys.stdin.readline())).T
    counters = np.memmap(path, np.int64)[::COUNTER_SPACING][: int(total)]
    inputs = [L2Socket(name, type=ETHERTYPE) for name in names[: names.index("--")]]
    outputs = [L2Socket(name, type=0) for name in names[names.index("--") + 1 :]]

    def code_and_send(generation: int, payloads: np.ndarray) -> None:
        coded = np.asarray(matrix @ field(payloads))
        for port, payload in zip(outputs, coded, strict=False):
            header = SLNC(rate=3, level=0, generation=generation)
            port.send(Ether(src=SOURCE_MAC, dst=DESTINATION_MAC) / header / payload.tobytes())

    message = np.random.default_rng(0).integers(0, 256, (matrix.shape[1], PAYLOAD_BYTES), np.uint8)
    _ = matrix @ field(message)  # galois compiles on first use
    print("ready", flush=True)
    signal.alarm(int(lifetime))

    generation = 0
    while not inputs:
        if generation - counters.min() < _WINDOW:
            code_and_send(generation, message)
            generation += 1
        else:
            time.sleep(0.001)
    waiting: defaultdict[int, dict[int, np.ndarray]] = defaultdict(dict)
    while True:
        for ready in select.select(inputs, [], [])[0]:
            frame, port = ready.recv()[SLNC], inputs.index(ready)
            arrived = waiting[frame.generation]
            arrived[port] = np.frombuffer(bytes(frame.payload), np.uint8)
            if len(arrived) == len(inputs):
                code_and_send(frame.generation, np.array([arrived[number] for number in sorted(arrived)]))
                del waiting[frame.generation]
            counters[int(first) + port] += 1


if __name__ == "__main__":
    main()
