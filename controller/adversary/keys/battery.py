"""All three tests together. One tap's keys go through the same ones, from the source and from every sink."""

from collections.abc import Hashable

from ....algebra.field import Array
from ....algebra.mode import Mode
from ....node_agent.protocol.code import CodeFormat
from .dependence import Dependence
from .repeats import Repeats
from .uniformity import Uniformity


class KeyTests:
    def __init__(self, code: CodeFormat) -> None:
        self._code = code
        self._uniformity = Uniformity(code.symbols, code.wire.payload_bytes, code.wire.capacity)
        self._repeats = Repeats(code.symbols)
        self._dependences: dict[Hashable, Dependence] = {}

    def add(self, sender: Hashable, mode: Mode, inputs: Array) -> None:
        """Wire bytes, indexed by generation and then by row, the message first."""
        keys = inputs[:, mode.rate :]
        self._uniformity.add(keys)
        self._repeats.add(keys)
        dependence = self._dependences.setdefault(sender, Dependence(self._code.field))
        dependence.add(mode, inputs.view(self._code.symbols.dtype))

    def faults(self) -> list[str]:
        of_dependence = {dependence.fault() for dependence in self._dependences.values()}
        return [fault for fault in (self._uniformity.fault(), self._repeats.fault(), *of_dependence) if fault]
