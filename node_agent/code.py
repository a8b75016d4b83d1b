"""What source, relay and sink all know about the code they run."""

from dataclasses import dataclass
from functools import cached_property

from .field import Field
from .symbols import Symbols
from .wire import Wire


@dataclass(frozen=True)
class CodeFormat:
    """`window` is the most generations that the source may have in flight."""

    field: Field
    stripes: int
    wire: Wire
    window: int

    @cached_property
    def symbols(self) -> Symbols:
        return Symbols(self.field)

    def block_bytes(self, rate: int) -> int:
        """The size of one generation's message."""
        return self.symbols.message_bytes(rate * self.wire.payload_bytes)
