"""Packets through the Python API, beside the same bytes as a file."""

import os
from statistics import median

from benchmarks.common import at_most, scratch, seconds, show
from slnc.controller import Emulation

_PACKETS, _SIZE, _ROUNDS = 50_000, 1000, 7


def main() -> None:
    packets = [os.urandom(_SIZE) for _ in range(_PACKETS)]
    with scratch() as folder, Emulation("paper") as emulation:
        (file := folder / "same bytes").write_bytes(b"".join(packets))

        def as_packets() -> None:
            emulation.send(packets)
            emulation.flush()

        turns = [(seconds(as_packets), seconds(lambda: emulation.send_file(file))) for _ in range(_ROUNDS)]
        if any(emulation.down()["undelivered_bytes"].values()):
            raise SystemExit("something was lost")
    by_send, by_file = map(median, zip(*turns, strict=True))
    show(f"{_PACKETS:,} packets of {_SIZE:,} bytes", f"{by_send:.2f} s; as a file, {by_file:.2f} s")
    at_most("packets / file", by_send / by_file, 1.5)
