"""What source, relay and sink all know about the code they run."""

import dataclasses
import functools
from dataclasses import dataclass

from ...algebra.field import Field
from ...algebra.symbols import Symbols
from .orders import Format
from .wire import BACK, CODED, Wire

shared_field = functools.cache(Field)


@dataclass(frozen=True)
class CodeFormat:
    """`window` is the most generations that the source may have in flight, and `repair` the highest percentage
    of repair frames that any edge may get. `kind` is that of the frames that it codes."""

    field: Field
    stripes: int
    wire: Wire
    window: int
    repair: int = 0
    kind: int = CODED

    @classmethod
    def of(cls, told: Format) -> "CodeFormat":
        wire = Wire(told.plan, told.emulation, told.capacity, told.payload_bytes)
        return cls(shared_field(told.order, told.polynomial), told.stripes, wire, told.window, told.repair)

    def as_order(self) -> Format:
        field = self.field
        return Format(field.order, field.polynomial, self.stripes, self.window, self.repair, **vars(self.wire))

    def way_back(self, window: int) -> "CodeFormat":
        return dataclasses.replace(self, stripes=1, window=window, kind=BACK)

    @functools.cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.field)

    def block_bytes(self, rate: int) -> int:
        """The size of one generation's message."""
        return self.symbols.message_bytes(rate * self.wire.payload_bytes)
