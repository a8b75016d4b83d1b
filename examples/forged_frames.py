"""What an attacker who can write on edges achieves. Frames are not authenticated, so it depends on what they hold."""

import sys

from scapy.packet import Raw

from slnc.controller import Emulation
from slnc.node_agent import SLNC

backend = sys.argv[1] if len(sys.argv) > 1 else "sim"


def forged(frame, payload, generations_later=1):
    """A header is no secret. Without a `check`, Scapy computes a new one."""
    copy = frame.copy()
    copy[SLNC].generation += generations_later
    copy[SLNC].payload = Raw(payload)
    del copy[SLNC].check
    return copy


def report(emulation, what):
    got = [bytes(packet) for packet in emulation.receive("t1")]
    print(f"{what}: t1 gets {got}, and has dropped {emulation.status()['nodes']['t1']['dropped']}")


with Emulation("butterfly", rate=1, level=1, backend=backend) as emulation:
    with emulation.tap(nodes=["t1"]) as tap:
        emulation.send(b"attack at dawn")
        report(emulation, "honest")
    frame = min(tap.frames(), key=lambda frame: frame.sniffed_on)
    edge = frame.sniffed_on

    emulation.inject(edge, frame)
    emulation.sleep(0.1)
    report(emulation, "replayed")

    # The forged frame comes first, so the honest one of that generation counts as the duplicate.
    emulation.inject(edge, forged(frame, bytes(len(frame[SLNC].payload))))
    emulation.send(b"retreat at noon")
    report(emulation, "forged")

    emulation.send(b"hold the line")
    report(emulation, "afterwards")
