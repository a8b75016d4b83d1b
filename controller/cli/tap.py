"""`slnc tap`."""

import time
from argparse import Namespace
from collections.abc import Iterator

from ...node_agent.mode import Mode
from ..emulation.api import Emulation
from ..emulation.attack import Attack, attack_captures
from ..errors import InputError
from .output import count, progress_bar, report, table, warn

_PACKETS_SHOWN = 5


def tap(arguments: Namespace) -> int:
    if bool(arguments.pcap_dir) != bool(arguments.plan):
        raise InputError("--pcap-dir and --plan go together; the plan is plan.json in the log folder")
    if arguments.pcap_dir:
        attack = attack_captures(arguments.plan, arguments.pcap_dir, arguments.edges)
    else:
        with Emulation.connect(arguments.name).tap(*arguments.edges) as listening, progress_bar() as progress:
            started = time.monotonic()
            while (elapsed := time.monotonic() - started) < arguments.seconds:
                progress("listening", int(elapsed * 1000), int(arguments.seconds * 1000))
                time.sleep(min(0.1, arguments.seconds - elapsed))
        attack = listening.result
    if arguments.output:
        attack.write_pcap(arguments.output)
        if attack.file_excerpt:
            warn(f"{arguments.output} has the recovered packets only, not the pieces of files")
    return report(arguments.json, attack.summary(), describe(attack))


def describe(attack: Attack) -> Iterator[str]:
    edges = ", ".join(attack.edges)
    if attack.leaked is None:
        yield f"Saw no traffic on {edges}, so there is nothing to attack. Send something while the tap listens."
        return
    yield f"Captured {count(attack.frames, 'frame')} on {edges}. Message symbols leaked in a generation:"
    rows = [(str(Mode(m["rate"], m["level"])), m["generations"], m["leaked"], m["predicted"]) for m in attack.modes]
    yield from table([("mode", "generations", "leaked", "predicted"), *rows])
    packets = attack.summary()["recovered_packets"]
    if not attack.recovered_bytes:
        yield "That exposes combinations of message symbols, but no whole packet." if attack.leaked else "Read nothing."
        return
    yield f"Recovered {count(attack.recovered_bytes, 'byte')} and {count(packets, 'packet')} from the frames alone:"
    for packet in attack.packets(_PACKETS_SHOWN):
        yield f"  {packet.summary()}  {bytes(packet.lastlayer())[:40]!r}"
    if attack.file_excerpt:
        yield f"  of a file: {attack.file_excerpt!r}"
