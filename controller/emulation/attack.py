"""The best linear attack on captured frames, by someone who knows the whole plan and no key.

For each generation, elimination over the frames that were really captured cancels the keys wherever it
can; what is left is the leak. Where that is the whole message, the packets are decoded, and count only
if their checksum holds. The prediction beside it comes from the plan alone.
"""

import itertools
import os
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from scapy.packet import Packet

from ...node_agent import blocks, linear, wire
from ...node_agent.decoding import Decoders
from ...node_agent.field import Array
from ...node_agent.mode import Mode
from ...node_agent.paths import set_aside
from ...node_agent.recording import ETHERNET, PLAIN_BYTES, RAW_IP, PcapFile
from ...node_agent.ring import MemoryRing
from ...node_agent.unpacking import Delivery, Unpacker
from ..core.observations import carried, generator, leak
from ..core.plan import Plan
from ..errors import InputError
from ..planning import as_plan
from .links import find_edge
from .packets import read_capture, to_scapy
from .settings import capture_path, code_format, plan_id

MAX_CAPTURE_BYTES = 2**30

Stamp = tuple[int, int, int, Mode]  # emulation, run, generation, mode


@dataclass
class Attack:
    """`modes` has, for each mode seen: rate, level, generations, leaked and predicted."""

    edges: list[str]
    frames: int = 0
    ignored_frames: int = 0
    modes: list[dict[str, int]] = field(default_factory=list)
    recovered_bytes: int = 0
    file_excerpt: bytes = b""
    _packets: list[tuple[int, bytes]] = field(default_factory=list, repr=False)

    @property
    def leaked(self) -> int | None:
        """The most message symbols that any one generation gave away; None if no frame was seen."""
        return max((mode["leaked"] for mode in self.modes), default=None)

    def packets(self, most: int | None = None) -> list[Packet]:
        """The packets read from the captured frames alone."""
        return [to_scapy(*packet) for packet in self._packets[:most]]

    def write_pcap(self, path: str | os.PathLike[str]) -> None:
        """A pcap file has one link type, so all packets take the first one's."""
        try:
            set_aside(Path(path))
            capture = PcapFile(Path(path), self._packets[0][0] if self._packets else ETHERNET)
            capture.write(data for _, data in self._packets)
            capture.file.close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; pick another path") from None

    def summary(self) -> dict[str, Any]:
        """As `slnc tap --json`."""
        return {
            "edges": self.edges,
            "frames": self.frames,
            "ignored_frames": self.ignored_frames,
            "generations": sum(mode["generations"] for mode in self.modes),
            "leaked": self.leaked,
            "predicted": max((mode["predicted"] for mode in self.modes), default=None),
            "modes": self.modes,
            "recovered_packets": len(self._packets),
            "recovered_bytes": self.recovered_bytes,
        }


def attack_captures(plan: Any, pcap_dir: str | os.PathLike[str], edges: Sequence[str]) -> Attack:
    """Attack `<pcap_dir>/<edge id>.pcap` for these edges, as `--pcap-dir` or tcpdump saved them."""
    plan = as_plan(plan)
    network = plan.code.network
    attack = Attack([find_edge(network, plan.topology, edge).id for edge in dict.fromkeys(edges)])
    seen = _read_frames(plan, [capture_path(Path(pcap_dir), edge) for edge in attack.edges], attack)
    if not seen:
        return attack
    indices = [network.edge_index[edge] for edge in attack.edges]
    matrix, rows = generator(plan.code, plan.family, indices)
    generations: Counter[Mode] = Counter()
    leaks: dict[tuple[Mode, tuple[int, ...]], int] = {}
    for _, run in itertools.groupby(sorted(seen), key=lambda stamp: stamp[:2]):
        stamps = list(run)
        payload_bytes = len(next(iter(seen[stamps[0]].values())))
        code = code_format(plan, payload_bytes + wire.HEADER_BYTES)
        decoders, unpacker = Decoders(code, matrix, rows), Unpacker(code)
        for mode, ports, group in _alike(stamps, seen):
            generations[mode] += len(group)
            if (mode, ports) not in leaks:
                leaks[mode, ports] = _eliminate_keys(plan, mode, [indices[port] for port in ports])
            if decoder := decoders.find(mode, tuple(port in ports for port in range(len(indices)))):
                decoded = np.empty((len(group), mode.rate, payload_bytes), np.uint8)
                decoder.apply([_payloads(port, group, seen) for port in range(len(indices))], decoded.swapaxes(0, 1))
                _keep(attack, unpacker.unpack(mode, decoded, range(group[0][2], group[-1][2] + 1)))
    attack.modes = [
        mode._asdict()
        | {
            "generations": count,
            "leaked": max(leaked for (other, _), leaked in leaks.items() if other == mode),
            "predicted": leak(plan.code, plan.family, mode, indices),
        }
        for mode, count in generations.items()
    ]
    return attack


def _read_frames(plan: Plan, paths: list[Path], attack: Attack) -> dict[Stamp, dict[int, bytes]]:
    """The payloads of this plan's frames, by generation and then by tap."""
    if sum(path.stat().st_size for path in paths if path.is_file()) > MAX_CAPTURE_BYTES:
        raise InputError(f"the captures are past the limit of {MAX_CAPTURE_BYTES >> 30} GiB; cut them with editcap")
    seen: defaultdict[Stamp, dict[int, bytes]] = defaultdict(dict)
    ignored: Counter[str] = Counter()
    own_id, wires = plan_id(plan), dict[int, wire.Wire]()
    for port, path in enumerate(paths):
        frames = [data for _, (_, data) in read_capture(path) if data[12:14] == wire.ETHERTYPE.to_bytes(2)]
        usual_size = max(statistics.mode(map(len, frames or [b""])), wire.PAYLOAD_START + 1)
        for _, group in itertools.groupby(frames, key=_emulation):
            alike = list(group)
            emulation = _emulation(alike[0])
            own = wires.setdefault(
                emulation, wire.Wire(own_id, emulation, plan.capacity, usual_size - wire.PAYLOAD_START)
            )
            for train in own.trains(MemoryRing(wire.PAYLOAD_START, len(alike)).put(alike), ignored):
                for generation, frame in enumerate(
                    alike[train.number : train.number + train.stop - train.start], train.start
                ):
                    seen[emulation, train.run, generation, train.mode][port] = frame[wire.PAYLOAD_START :]
                    attack.frames += 1
    attack.ignored_frames = ignored.total()
    if not seen and ignored["other_plan"]:
        raise InputError("the captures were made with another plan; give the plan.json from their log folder")
    return seen


def _alike(
    stamps: list[Stamp], seen: dict[Stamp, dict[int, bytes]]
) -> Iterator[tuple[Mode, tuple[int, ...], list[Stamp]]]:
    """Consecutive generations with the same mode, caught on the same edges."""
    numbered = itertools.groupby(enumerate(stamps), key=lambda at: (at[1][3], tuple(seen[at[1]]), at[1][2] - at[0]))
    for (mode, ports, _), group in numbered:
        yield mode, ports, [stamp for _, stamp in group]


def _emulation(frame: bytes) -> int:
    return int.from_bytes(frame[wire.ETHERNET_BYTES + 8 : wire.ETHERNET_BYTES + 12])


def _eliminate_keys(plan: Plan, mode: Mode, edges: list[int]) -> int:
    stripes = plan.family.stripes
    observed = carried(plan.code, plan.family.transformation(mode), edges)
    return -(-int(linear.exposed(plan.code.field, observed[None], mode.rate * stripes)[0]) // stripes)


def _payloads(port: int, stamps: list[Stamp], seen: dict[Stamp, dict[int, bytes]]) -> Array | None:
    if port not in seen[stamps[0]]:
        return None
    return np.frombuffer(b"".join(seen[stamp][port] for stamp in stamps), np.uint8).reshape(len(stamps), -1)


def _keep(attack: Attack, delivery: Delivery) -> None:
    for kind, rows in delivery.packets:
        link_type = {blocks.FROM_TUN: RAW_IP, blocks.GENERATED: PLAIN_BYTES}.get(kind, kind)
        attack.recovered_bytes += rows.size
        attack._packets += [(link_type, packet.tobytes()) for packet in rows]
    for _, position, data in delivery.pieces:
        content = data[max(blocks.DESCRIPTOR.size - position, 0) :]
        attack.recovered_bytes += len(content)
        attack.file_excerpt = attack.file_excerpt or bytes(content[:64])
