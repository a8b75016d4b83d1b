"""The Scapy layer for slnc's frames."""

from typing import ClassVar

from scapy.fields import AnyField, ByteField, ConditionalField, IntField, LongField, XIntField, XStrLenField
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers

from slnc.node_agent.protocol import wire


def _has_coefficients(frame: Packet) -> bool:
    return bool(frame.version == wire.VERSION_WITH_COEFFICIENTS and not frame.reserved & wire.REPAIR)


class SLNC(Packet):
    """One edge's share of one generation. The payload is exactly the coded symbols.

    `check` is computed when it is left unset; after changing a dissected frame, `del frame.check`.
    From version 2 on, `reserved` is the frame's kind: 1 for repair, 2 for the reverse path, and 3 for both.
    On a link with several `lanes`, `generation` numbers the frames of all of them: it is generation · lanes + `lane`.
    In version 4, a coded frame has `count` coefficients of `width` bytes each; `global_kernel` gives them as numbers.

    >>> SLNC(bytes(SLNC(rate=2, level=1, generation=7) / b"symbols")).generation
    7
    """

    name = "SLNC"
    fields_desc: ClassVar[list[AnyField]] = [
        ByteField("version", wire.VERSION),
        ByteField("reserved", 0),
        ByteField("rate", 1),
        ByteField("level", 0),
        XIntField("plan", 0),
        XIntField("emulation", 0),
        IntField("run", 0),
        LongField("generation", 0),
        XIntField("check", None),
        ConditionalField(ByteField("count", 0), _has_coefficients),
        ConditionalField(ByteField("width", 1), _has_coefficients),
        ConditionalField(
            XStrLenField("coefficients", b"", length_from=lambda frame: frame.count * frame.width), _has_coefficients
        ),
    ]

    @property
    def lanes(self) -> int:
        """How many lanes its link has."""
        return wire.lanes_of(self.reserved)

    @property
    def lane(self) -> int:
        """Which of them it is on, from 0."""
        return int(self.generation % self.lanes)

    @property
    def global_kernel(self) -> list[int]:
        """The combination of the source's C symbols that it holds. Only a frame of `rlnc` says."""
        data, width = self.coefficients or b"", self.width or 1
        return [int.from_bytes(data[at : at + width]) for at in range(0, len(data), width)]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.check is None:
            *words, _ = wire.WORDS.unpack_from(pkt)
            pkt = wire.WORDS.pack(*words, wire.header_check(words)) + pkt[wire.WORDS.size :]
        return pkt + pay

    def mysummary(self) -> str:
        what = f"generation {self.generation // self.lanes}"
        if self.lanes > 1:
            what += f", lane {self.lane + 1} of {self.lanes},"
        if self.reserved & wire.REPAIR:
            label = wire.RepairLabel.of(self.generation)
            counted = "generations" if self.lanes == 1 else "frames"
            what = f"repair {label.number} of {counted} {label.start} to {label.stop - 1}"
        way = ", on the way back" if self.reserved & wire.BACK else ""
        kernel = f", coefficients {' '.join(map(str, self.global_kernel))}" if self.global_kernel else ""
        return f"SLNC {what} at ({self.rate}, {self.level}){way}{kernel}"


bind_layers(Ether, SLNC, type=wire.ETHERTYPE)
