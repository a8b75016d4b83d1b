"""The Scapy layer for slnc's frames."""

from typing import ClassVar

from scapy.fields import AnyField, ByteField, IntField, LongField, XIntField
from scapy.layers.l2 import Ether
from scapy.packet import Packet, bind_layers

from slnc.node_agent.protocol import wire


class SLNC(Packet):
    """One edge's share of one generation. The payload is exactly the coded symbols.

    `check` is computed when it is left unset; after changing a dissected frame, `del frame.check`.
    In version 2, `reserved` is the frame's kind: 1 for repair, 2 for the reverse path, and 3 for both.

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
    ]

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        if self.check is None:
            *words, _ = wire.WORDS.unpack(pkt)
            pkt = wire.WORDS.pack(*words, wire.header_check(words))
        return pkt + pay

    def mysummary(self) -> str:
        what = f"generation {self.generation}"
        if self.reserved & wire.REPAIR:
            label = wire.RepairLabel.of(self.generation)
            what = f"repair {label.number} of generations {label.start} to {label.stop - 1}"
        way = ", on the way back" if self.reserved & wire.BACK else ""
        return f"SLNC {what} at ({self.rate}, {self.level}){way}"


bind_layers(Ether, SLNC, type=wire.ETHERTYPE)
