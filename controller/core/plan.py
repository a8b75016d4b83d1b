"""A plan: one fixed kernel for each relay, and one source precoder for each mode."""

import math
from dataclasses import dataclass
from typing import Any

from ...node_agent.field import Array
from ...node_agent.mode import Mode
from ...topologies import Network
from ..errors import InputError
from ..modes import carrying_modes, resolve_mode
from ..progress import Progress, silent
from .constructions import Family
from .linear_code import LinearCode
from .observations import carried
from .primary_sets import TooManySetsError, primary_sets
from .universal import Universal
from .verification import check_every_mode, check_structure, worst_leaks

MAX_CAPACITY = 64
MAX_EXPORT_ENTRIES = 20_000_000


@dataclass(eq=False, repr=False)
class Plan:
    """Get one from `plan` or `load_plan`. `topology` is the whole network; `code` has the edges in use."""

    topology: Network
    code: LinearCode
    family: Family
    seed: int
    reason: str
    _sets: list[Array] | None = None
    _verified: tuple[LinearCode, Family] | None = None

    def __repr__(self) -> str:
        return f"<Plan: C = {self.capacity}, {self.code.field}, construction {self.construction}>"

    @property
    def capacity(self) -> int:
        return self.code.dimension

    @property
    def construction(self) -> str:
        return self.family.name

    @property
    def modes(self) -> list[Mode]:
        """Every mode that carries data."""
        return carrying_modes(self.capacity)

    def verify(self, progress: Progress = silent) -> None:
        """Check every mode exactly, or raise `VerificationError` naming the sink or the leaking edges."""
        if self._verified != (self.code, self.family):
            if isinstance(self.family, Universal):
                check_structure(self.code, self.family)
            else:
                check_every_mode(self.code, self.family, self._wiretap_sets(progress), progress)
            self._verified = self.code, self.family

    def leakage(self, progress: Progress = silent) -> dict[Mode, list[int]]:
        """For each mode, the most message symbols that 1, 2, ..., C tapped edges reveal."""
        self.verify(progress)
        sets = [] if isinstance(self.family, Universal) else self._wiretap_sets(progress)
        return worst_leaks(self.code, self.family, sets, progress)

    def summary(self) -> dict[str, Any]:
        """What `slnc plan` reports."""
        used = self.code.network
        listed = [] if isinstance(self.family, Universal) else self._wiretap_sets(silent)
        return {
            "capacity": self.capacity,
            "optimal": self.topology.optimal,
            "field": {"order": self.code.field.order, "polynomial": self.code.field.polynomial},
            "construction": self.construction,
            "reason": self.reason,
            "seed": self.seed,
            "modes": len(self.modes),
            "nodes_used": len(used.nodes),
            "edges_used": len(used.edges),
            "wiretap_sets": [
                {"level": level, "primary": len(sets), "subsets": math.comb(len(used.edges), level)}
                for level, sets in enumerate(listed[1:], 1)
            ],
            "stored_symbols": sum(array.size for array in self.family.stored.values()),
        }

    def export(self, rate: int | None = None, level: int | None = None) -> dict[str, Any]:
        """The code as plain matrices, in every mode or in one. docs/formats.md describes it."""
        network, field, stripes = self.code.network, self.code.field, self.family.stripes
        modes = self.modes if rate is None and level is None else [resolve_mode(self.capacity, rate, level)]
        if modes[0].rate == 0:
            raise InputError("at rate 0 nothing is sent, so there is no precoder; pick a rate from 1")
        outputs = network.outgoing[network.source]
        if sum(map(sum, modes)) * len(outputs) * stripes**2 > MAX_EXPORT_ENTRIES:
            raise InputError(f"that is over {MAX_EXPORT_ENTRIES:,} entries; export one mode with --rate and --level")
        return {
            "version": 1,
            "field": {"order": field.order, "polynomial": field.polynomial},
            "stripes": stripes,
            "capacity": self.capacity,
            "construction": self.construction,
            "source": network.source,
            "sinks": list(network.sinks),
            "edges": [{"id": edge.id, "tail": edge.tail, "head": edge.head} for edge in network.edges],
            "kernels": {name: k.tolist() for name, k in self.code.kernels.items() if name != network.source},
            "modes": [
                {**mode._asdict(), "precoder": carried(self.code, self.family.transformation(mode), outputs).tolist()}
                for mode in modes
            ],
        }

    def _wiretap_sets(self, progress: Progress) -> list[Array]:
        if self._sets is None:
            try:
                self._sets = primary_sets(self.code.network, self.capacity - 1, progress=progress)
            except TooManySetsError as error:
                raise InputError(f"cannot check it: {error}; plan again with --construction universal") from None
        return self._sets
