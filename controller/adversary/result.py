"""What a tap found: the verdict, the leak in each mode, and the packets that it read."""

import copy
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal, TypedDict

from msgspec import Struct
from scapy.packet import Packet

from slnc.algebra.mode import Mode
from slnc.controller import markup
from slnc.controller.emulation.capture_files import Typed
from slnc.controller.emulation.packets import to_scapy
from slnc.controller.errors import InputError
from slnc.controller.wording import count, some
from slnc.node_agent.protocol.blocks import RECORD, unsnapped
from slnc.node_agent.storage.paths import set_aside
from slnc.node_agent.storage.pcap import ETHERNET, PcapFile

Verdict = Literal["secure", "unchecked", "leaks", "broken"]
_BEST_FIRST: tuple[Verdict, ...] = ("secure", "unchecked", "leaks", "broken")


def worst(verdicts: Iterable[Verdict]) -> Verdict:
    """Of none at all, it is "unchecked"."""
    return max(verdicts, key=_BEST_FIRST.index, default="unchecked")


class ModeFindings(TypedDict):
    rate: int
    level: int
    generations: int
    leaked: int
    predicted: int
    verdict: Verdict


class ForwardFindings(ModeFindings):
    """`within_model` says whether the level promises secrecy from this tap. `bare_symbols` are as in `Plan.exposed`."""

    within_model: bool
    bare_symbols: list[int]


class ReverseFindings(ModeFindings):
    sink: str


class TapSummary(TypedDict):
    edges: list[str]
    nodes: list[str]
    sets: list[str]
    outside_sets: list[str]
    verdict: Verdict
    reasons: list[str]
    frames: int
    repair_frames: int
    rebuilt_frames: int
    ignored_frames: int
    missed_frames: int
    generations: int
    unchecked_generations: int
    leaked: int | None
    predicted: int | None
    modes: list[ForwardFindings]
    way_back: list[ReverseFindings]
    recovered_packets: int
    recovered_bytes: int


class TapResult(Struct, frozen=True):
    summary: TapSummary
    file_excerpt: bytes


class Snapshot(Struct, frozen=True):
    """Of a tap that goes on listening: its findings so far, and the fronts of the `packets` that it read lately.

    `raw` is from the first frame that it heard lately: the bytes where an uncoded packet would stand.
    """

    summary: TapSummary
    packets: list[bytes]
    raw: bytes | None


class Attack:
    """What an eavesdropper has learnt from the frames on some edges. A `Tap` and `attack_captures` return one.

    Attributes:
        edges: the ids of the edges that were heard.
        nodes: the nodes that were asked for, whose edges are among those.
        sets: the fewest wiretap sets that hear those edges. Without named sets, each edge is one.
        outside_sets: the edges among them that are in no wiretap set, and that the plan takes to be safe.
        verdict: "secure", "leaks" where the theory says so, "broken" where it does not, or "unchecked".
        reasons: why the verdict is broken or unchecked.
        leaked: the most message symbols that any one generation gave away, or None if that is not known.
        modes: the leak and its prediction for each mode that was seen, and whether the tap is `within_model`.
        way_back: the same for each sink's answers, on the reverse path.
        frames: how many were heard.
        ignored_frames: how many of those were damaged or of another emulation.
        recovered_bytes: of the packets that could be read.
        file_excerpt: the first bytes that could be read of a file.
    """

    def __init__(self, findings: TapResult, records: bytes) -> None:
        self._summary, self._records = findings.summary, records
        self.edges = self._summary["edges"]
        self.nodes = self._summary["nodes"]
        self.sets = self._summary["sets"]
        self.outside_sets = self._summary["outside_sets"]
        self.verdict = self._summary["verdict"]
        self.reasons = self._summary["reasons"]
        self.leaked = self._summary["leaked"]
        self.modes = self._summary["modes"]
        self.way_back = self._summary["way_back"]
        self.frames = self._summary["frames"]
        self.ignored_frames = self._summary["ignored_frames"]
        self.recovered_bytes = self._summary["recovered_bytes"]
        self.file_excerpt = findings.file_excerpt

    def __repr__(self) -> str:
        return f"<Attack on {', '.join(self.edges)}: {self.verdict}, leaked {self.leaked}>"

    def _repr_html_(self) -> str:
        """For notebooks."""
        rows = [{"mode": str(Mode(row["rate"], row["level"])), **row} for row in self.modes]
        rows += [{"mode": f"back from {row['sink']}", **row} for row in self.way_back]
        leaks = ("Leaked, symbols", "leaked"), ("Predicted, symbols", "predicted")
        table = markup.table(rows, ("Mode", "mode"), ("Generations", "generations"), *leaks, ("Verdict", "verdict"))
        outcome = "; ".join([self.verdict, *self.reasons, f"{count(self.recovered_bytes, 'byte')} recovered"])
        return f"<p>{markup.text(f'A tap on {some(self.edges)}: {outcome}.')}</p>{table}"

    @property
    def kept_packets(self) -> int:
        """How many packets `packets` has."""
        return sum(1 for _ in self._typed())

    def packets(self, most: int | None = None) -> list[Packet]:
        """The packets read from the captured frames alone: all of them, or the first `most`."""
        return [to_scapy(*packet) for packet in itertools.islice(self._typed(), most)]

    def write_pcap(self, path: str | os.PathLike[str]) -> None:
        """Save those packets at `path`. A pcap file has one link type, so all take the first one's."""
        link_type, _ = next(self._typed(), (ETHERNET, b""))
        try:
            set_aside(Path(path))
            capture = PcapFile(Path(path), link_type)
            capture.write([data] for _, data in self._typed())
            capture.file.close()
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; pick another path") from None

    def summary(self) -> TapSummary:
        """As `slnc tap --json`."""
        return copy.deepcopy(self._summary)

    def _typed(self) -> Iterator[Typed]:
        at = 0
        while at < len(self._records):
            link_type, length = RECORD.unpack_from(self._records, at)
            at += RECORD.size + length
            link_type, data, _ = unsnapped(link_type, self._records[at - length : at])
            yield link_type, data
