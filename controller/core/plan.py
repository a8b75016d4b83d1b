"""A plan: one fixed kernel for each relay, and one source precoder for each mode."""

import contextlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import cast
from weakref import WeakSet

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Construction1, Construction2, Construction3, Family
from slnc.controller.core.fields import galois_field
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.names import Names, NotInUseError, several
from slnc.controller.core.observations import leak, rank_heard, source_precoder
from slnc.controller.core.primary_sets import TooManySetsError, recall_primary_sets
from slnc.controller.core.results import EdgeEntry, Export, Summary
from slnc.controller.core.second_opinion import check_with_galois
from slnc.controller.core.universal import Universal
from slnc.controller.core.verification import check_every_mode, check_structure, worst_leaks
from slnc.controller.errors import InputError
from slnc.controller.modes import Region
from slnc.controller.progress import Progress, silent
from slnc.topologies import Edge, Network
from slnc.topologies.network import as_svg

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Construction1, Construction2, Construction3, Universal)
}
MAX_EXPORT_ENTRIES = 20_000_000
# A release that reads only version 1 would drop the link settings in silence, so it must refuse an export with any.
EXPORT_VERSION, EXPORT_VERSION_WITH_SETTINGS = 1, 2

_VERIFIED: WeakSet["Plan"] = WeakSet()


def edge_entry(edge: Edge) -> EdgeEntry:
    """An edge as plan files and exports hold it, in JSON's own types."""
    settings = {key: list(value) if isinstance(value, tuple) else value for key, value in edge.settings().items()}
    return cast(EdgeEntry, {"id": edge.id, "tail": edge.tail, "head": edge.head, **settings})


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A fixed kernel for each relay, and a source precoder for each mode. Neither it nor its parts can be changed.

    Get one from `plan`, `custom_plan` or `load_plan`, which verify it. In mode (ω, r) the source sends
    (message, keys)·precoder. Every sink decodes the ω message symbols, and no r edges reveal anything about them.

    Args:
        topology: The whole network.
        code: The base code, on the edges that are in use.
        family: The source's matrix in each mode.
        seed: The seed of the code's choices. Keys never come from it.
        reason: Why this construction was taken.

    >>> from slnc.controller import plan
    >>> made = plan("butterfly")
    >>> made.capacity, [str(mode) for mode in made.modes]
    (2, ['(1, 0)', '(1, 1)', '(2, 0)'])
    """

    topology: Network
    code: LinearCode
    family: Family
    seed: int
    reason: str

    def __repr__(self) -> str:
        return f"<Plan: C = {self.capacity}, {self.code.field}, construction {self.construction}>"

    def _repr_svg_(self) -> str | None:
        return as_svg(self)

    @property
    def capacity(self) -> int:
        """C, the smallest min-cut from the source to a sink. Every mode has rate + level <= C."""
        return self.family.capacity

    @property
    def construction(self) -> str:
        """How the precoders were made: "1", "2", "3", "universal" or "given"."""
        return self.family.name

    @property
    def modes(self) -> list[Mode]:
        """Every mode that carries data, sorted by rate and then by level."""
        return self.family.modes

    @property
    def region(self) -> Region:
        """The modes, with the rules for checking and completing one that a user asks for."""
        return Region(self.capacity, self.modes)

    @property
    def names(self) -> Names:
        """Finds the edges and nodes that a user names, and explains a wrong name."""
        return Names(self.topology, self.code.network)

    def verify(self, progress: Progress = silent, *, second_opinion: bool = False) -> None:
        """Check exactly that in every mode each sink decodes, and that no set of `level` edges learns anything.

        Args:
            progress: Called with (what, done, total) as the work goes on.
            second_opinion: Then let galois check the exported code again, with its own arithmetic and on every set.

        Raises:
            VerificationError: A mode fails. Its `witness` is a `DecodingWitness` or a `LeakWitness`, if it has one.
            InputError: There are too many wiretap sets to check.
        """
        if self not in _VERIFIED:
            if isinstance(self.family, Universal):
                check_structure(self.code, self.family)
            else:
                sets = self._wiretap_sets(progress, max(mode.level for mode in self.modes))
                check_every_mode(self.code, self.family, sets, progress)
            _VERIFIED.add(self)
        if second_opinion:
            check_with_galois(self.export(), progress)

    def precoder(self, rate: int, level: int) -> Array:
        """The matrix P with which the source sends (message, keys)·P on its outgoing edges.

        Args:
            rate: The mode's message symbols in a generation, ω.
            level: The mode's level, r.

        Returns:
            A galois array, with a row for each message symbol and then each key, and a column for each edge. In a code
            with stripes, each of those has a row or a column for each stripe.

        Raises:
            InputError: The plan has no such mode, or the rate is 0.
        """
        field = self.code.field
        matrix = source_precoder(self.code, self.family, self._carrying_mode(rate, level))
        return galois_field(field.order, field.polynomial)(matrix)

    def leak(self, rate: int, level: int, edges: Iterable[str] = (), nodes: Iterable[object] = ()) -> int:
        """How much of the message a tap would expose: I(M; Y) = rank(Y) - rank(Y's key rows).

        Args:
            rate: The mode's message symbols in a generation, ω.
            level: The mode's level, r.
            edges: The ids of the tapped edges. One that the code does not use carries nothing.
            nodes: The tapped nodes, by label or id. A tap on a node hears all of its incoming edges.

        Returns:
            The message symbols of a generation that the tap determines, from 0 to `rate`.

        Raises:
            InputError: There is no such mode, edge or node.

        >>> from slnc.controller import plan
        >>> plan("paper").leak(2, 1, edges=["e9"]), plan("paper").leak(2, 1, nodes=["v3"])
        (0, 1)
        """
        mode, names, heard = self.region.resolve(rate, level), self.names, []
        for edge_id in several(edges):
            with contextlib.suppress(NotInUseError):  # it carries nothing
                heard.append(names.edge(edge_id))
        for node in several(nodes):
            with contextlib.suppress(NotInUseError):
                heard += names.heard_by(names.node(node))
        indices = [self.code.network.edge_index[edge_id] for edge_id in heard]
        return leak(self.code, self.family, mode, indices) if mode.rate else 0

    def relay_ranks(self) -> dict[str, int]:
        """By relay: how many independent symbols of a generation it hears."""
        network = self.code.network
        relays = [name for name in network.nodes if network.role(name) == "relay"]
        return {relay: rank_heard(self.code, self.family, network.incoming[relay]) for relay in relays}

    def leakage(self, progress: Progress = silent) -> dict[Mode, list[int]]:
        """The worst that taps of each size can do.

        Args:
            progress: Called with (what, done, total) as the work goes on.

        Returns:
            For each mode, the most message symbols of a generation that 1, 2, ..., C tapped edges reveal.

        Raises:
            InputError: There are too many wiretap sets to list.

        >>> from slnc.controller import Mode, plan
        >>> plan("paper").leakage()[Mode(2, 1)]
        [0, 1, 2]
        """
        self.verify(progress)
        sets = [] if isinstance(self.family, Universal) else self._wiretap_sets(progress, self.capacity - 1)
        return worst_leaks(self.code, self.family, sets, progress)

    def summary(self) -> Summary:
        """What `slnc plan --json` reports; `Summary` lists its keys.

        >>> from slnc.controller import plan
        >>> plan("paper").summary()["wiretap_sets"][0]
        {'level': 1, 'primary': 5, 'subsets': 11}
        """
        used = self.code.network
        highest = max(mode.level for mode in self.modes)
        listed = [] if isinstance(self.family, Universal) else self._wiretap_sets(silent, highest)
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
            "jammed_edges": [
                {"rate": mode.rate, "level": mode.level, "edges": self.family.jammed_edges(mode)} for mode in self.modes
            ],
            "stored_symbols": sum(array.size for array in self.family.stored.values()),
        }

    def export(self, rate: int | None = None, level: int | None = None) -> Export:
        """The code as plain matrices, in every mode or in one. `load_plan` reads it back from a JSON file.

        Args:
            rate: Export only the mode of this rate. Given alone, it goes with the highest level that there is.
            level: Export only the mode of this level. Given alone, it goes with the highest rate that there is.

        Returns:
            The dictionary of `slnc export`; `Export` lists its keys, and docs/formats.md describes them.

        Raises:
            InputError: The plan has no such mode, the rate is 0, or the matrices would be too large.

        >>> from slnc.controller import plan
        >>> [(mode["rate"], mode["level"]) for mode in plan("paper").export(level=1)["modes"]]
        [(2, 1)]
        """
        network, field, stripes = self.code.network, self.code.field, self.family.stripes
        modes = self.modes if rate is None and level is None else [self._carrying_mode(rate, level)]
        outputs = network.outgoing[network.source]
        rows = sum(map(sum, modes)) * stripes
        if rows * len(outputs) * stripes > MAX_EXPORT_ENTRIES:
            raise InputError(f"that is over {MAX_EXPORT_ENTRIES:,} entries; export one mode with --rate and --level")
        has_settings = any(edge.settings() for edge in network.edges)
        return {
            "version": EXPORT_VERSION_WITH_SETTINGS if has_settings else EXPORT_VERSION,
            "field": {"order": field.order, "polynomial": field.polynomial},
            "stripes": stripes,
            "capacity": self.capacity,
            "construction": self.construction,
            "source": network.source,
            "sinks": list(network.sinks),
            "edges": [edge_entry(edge) for edge in network.edges],
            "kernels": {name: k.tolist() for name, k in self.code.kernels.items() if name != network.source},
            "modes": [
                {
                    "rate": mode.rate,
                    "level": mode.level,
                    "precoder": source_precoder(self.code, self.family, mode).tolist(),
                }
                for mode in modes
            ],
        }

    def _carrying_mode(self, rate: int | None, level: int | None) -> Mode:
        mode = self.region.resolve(rate, level)
        if mode.rate == 0:
            raise InputError("at rate 0 nothing is sent, so there is no precoder; pick a rate from 1")
        return mode

    def _wiretap_sets(self, progress: Progress, level: int) -> Sequence[Array]:
        try:
            return recall_primary_sets(self.code.network, level, progress)
        except TooManySetsError as error:
            raise InputError(f"cannot check it: {error}; plan again with --construction universal") from None
