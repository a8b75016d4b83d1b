"""What source, relay and sink all know about the code they run."""

import functools
from dataclasses import dataclass

from ...algebra.field import Field
from ...algebra.symbols import Symbols
from .orders import Format
from .wire import Wire

shared_field = functools.cache(Field)


@dataclass(frozen=True)
class CodeFormat:
    """`window` is the most generations that the source may have in flight."""

    field: Field
    stripes: int
    wire: Wire
    window: int

    @classmethod
    def of(cls, told: Format) -> "CodeFormat":
        wire = Wire(told.plan, told.emulation, told.capacity, told.payload_bytes)
        return cls(shared_field(told.order, told.polynomial), told.stripes, wire, told.window)

    def as_order(self) -> Format:
        return Format(self.field.order, self.field.polynomial, self.stripes, window=self.window, **vars(self.wire))

    @functools.cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.field)

    def block_bytes(self, rate: int) -> int:
        """The size of one generation's message."""
        return self.symbols.message_bytes(rate * self.wire.payload_bytes)
