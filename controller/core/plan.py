"""A plan: one fixed kernel for each relay, and one source precoder for each mode."""

import contextlib
import heapq
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from weakref import WeakSet

import numpy as np
from frozendict import frozendict

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.algebra.symbols import Symbols
from slnc.controller.core.constructions import Construction1, Construction2, Construction3, Family
from slnc.controller.core.export import exported
from slnc.controller.core.exposure import Chance, Exposure, exposure, leak_chance, leak_chance_under_any_kernels
from slnc.controller.core.failures import Failures
from slnc.controller.core.fields import galois_field, whole_number
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.names import Names, NotInUseError, several
from slnc.controller.core.observations import (
    beyond_the_keys,
    leak,
    rank_heard,
    rank_under_any_kernels,
    source_precoder,
)
from slnc.controller.core.primary_sets import LIMIT, TooManySetsError
from slnc.controller.core.results import Export, LinkFailure, ModeEntry, Summary
from slnc.controller.core.schemes import Scheme, check_scheme, most_heard
from slnc.controller.core.second_opinion import check_with_galois
from slnc.controller.core.strong_security import check_strong
from slnc.controller.core.throughput import bound_mbit, goodput_mbit
from slnc.controller.core.unions import Cover, cover_of, sets_to_check
from slnc.controller.core.universal import Strong, Universal
from slnc.controller.core.verification import check_every_mode, check_structure, worst_leaks
from slnc.controller.errors import InputError
from slnc.controller.modes import Region
from slnc.controller.progress import Progress, silent
from slnc.topologies import Network
from slnc.topologies.errors import suggestion
from slnc.topologies.network import as_svg

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Construction1, Construction2, Construction3, Universal, Strong)
}

_VERIFIED: WeakSet["Plan"] = WeakSet()


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """A fixed kernel for each relay, and a source precoder for each mode. Neither it nor its parts can be changed.

    Get one from `plan`, `custom_plan` or `load_plan`, which verify it. In mode (ω, r) the source sends
    (message, keys)·precoder. Every sink decodes the ω message symbols, and no r taps reveal anything about them.
    A tap hears one edge, or one of the topology's wiretap sets.

    Args:
        topology: The whole network.
        code: The base code, on the edges that are in use.
        family: The source's matrix in each mode.
        seed: The seed of the code's choices. Keys never come from it.
        reason: Why this construction was taken.
        scheme: What relays do: "coded", "forwarding", "tree" or "rlnc". Under "rlnc" they draw their kernels at random,
            and the code's are one such draw.
        unit: The Mbit/s of a lane, if the links were split into lanes.
        for_level: The level that those were chosen for.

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
    scheme: Scheme = "coded"
    unit: float | None = None
    for_level: int | None = None

    def __repr__(self) -> str:
        return f"<Plan: C = {self.capacity}, {self.code.field}, construction {self.construction}>"

    def _repr_svg_(self) -> str | None:
        return as_svg(self)

    @property
    def capacity(self) -> int:
        """C, the smallest min-cut from the source to a sink. In every mode, the rate and the keys fit in it."""
        return self.family.capacity

    @property
    def construction(self) -> str:
        """How the precoders were made: "1", "2", "3", "universal", "strong" or "given"."""
        return self.family.name

    @property
    def modes(self) -> list[Mode]:
        """Every mode that carries data, sorted by rate and then by level."""
        return self.family.modes

    @property
    def region(self) -> Region:
        """The modes, with the rules for checking and completing one that a user asks for."""
        why = "every link of a tree carries the whole message" if self.scheme == "tree" else ""
        return Region(self.capacity, self.modes, self.code.network.is_tapped_by_sets, why)

    @cached_property
    def failures(self) -> Failures:
        """Works out which modes live through the failure of some links."""
        return Failures(self.code, self.family, mix_what_comes=self.scheme == "rlnc")

    @property
    def coefficient_bytes(self) -> int:
        """What each frame spends on its coefficients, with their number and size. Only those of "rlnc" have any."""
        return 2 + self.capacity * Symbols(self.code.field).width if self.scheme == "rlnc" else 0

    @property
    def links(self) -> Network:
        """The links that the code uses, each as one edge however many lanes it has."""
        return self.code.network.links

    @cached_property
    def lanes(self) -> Mapping[str, int]:
        """How many lanes each link in use has, by its id. Each lane carries one symbol of a generation."""
        return frozendict({link_id: len(edges) for link_id, edges in self.code.network.lanes.items()})

    @property
    def names(self) -> Names:
        """Finds the edges and nodes that a user names, and explains a wrong name."""
        return Names(self.topology, self.links)

    def verify(self, progress: Progress = silent, *, second_opinion: bool = False, strong: bool = False) -> None:
        """Check exactly that in every mode each sink decodes, and that no `level` taps learn anything.

        Args:
            progress: Called with (what, done, total) as the work goes on.
            second_opinion: Then let galois check the exported code again, with its own arithmetic and on every set.
            strong: Check too that with n symbols in a generation, no t edges learn anything about any n - t message
                symbols. For a plan of the strong construction, that is always checked.

        Raises:
            VerificationError: A mode fails. Its `witness` is a `DecodingWitness` or a `LeakWitness`, if it has one.
            InputError: There are too many wiretap sets to check.
        """
        if self not in _VERIFIED:
            check_scheme(self.scheme, self.code, self.family)
            with _refusing_too_many("plan again with --construction universal"):
                if isinstance(self.family, Universal):
                    check_structure(self.code, self.family)
                else:
                    sets = sets_to_check(self.code, self.region.top_level, progress)
                    check_every_mode(self.code, self.family, sets, progress)
            _VERIFIED.add(self)
        if strong and self.scheme == "rlnc" and not isinstance(self.family, Strong):
            raise InputError("cannot check it under all kernels of random relays; plan with --construction strong")
        if strong:
            with _refusing_too_many("plan again with --construction strong"):
                check_strong(self.code, self.family, LIMIT, progress)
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
            edges: The ids of the tapped edges, or the names of wiretap sets. An edge that the code does not use
                carries nothing.
            nodes: The tapped nodes, by label or id. A tap on a node hears all of its incoming edges.

        Returns:
            The message symbols of a generation that the tap determines, from 0 to `rate`. Under "rlnc" it is the most
            that any kernels give.

        Raises:
            InputError: There is no such mode, edge or node.

        >>> from slnc.controller import plan
        >>> plan("paper").leak(2, 1, edges=["e9"]), plan("paper").leak(2, 1, nodes=["v3"])
        (0, 1)
        """
        mode, heard = self.region.resolve(rate, level), self._heard(edges, nodes)
        if mode.rate and self.scheme == "rlnc":
            return beyond_the_keys(self.family, mode, rank_under_any_kernels(self.code, heard))
        return leak(self.code, self.family, mode, heard) if mode.rate else 0

    def exposed(self, rate: int, level: int, edges: Iterable[str] = (), nodes: Iterable[object] = ()) -> Exposure:
        """What a tap would learn of each generation's message.

        Args:
            rate: The mode's message symbols in a generation, ω.
            level: The mode's level, r.
            edges: The ids of the tapped edges, or the names of wiretap sets.
            nodes: The tapped nodes, by label or id.

        Returns:
            The `combinations` of the message that the tap can compute, and the bare `symbols` among them. Under "rlnc"
            they change with the relays' kernels, and these are for the plan's own.

        Raises:
            InputError: There is no such mode, edge or node.

        >>> from slnc.controller import plan
        >>> plan("paper").exposed(1, 1, edges=["e1", "e2"])
        Exposure(combinations=[[1]], symbols=[0])
        """
        return exposure(self.code, self.family, self.region.resolve(rate, level), self._heard(edges, nodes))

    def sets_heard(self, edges: Iterable[str] = (), nodes: Iterable[object] = ()) -> Cover:
        """How many taps of the model a tap counts as. Edges that the code does not use do not count.

        Args:
            edges: The ids of the tapped edges, or the names of wiretap sets.
            nodes: The tapped nodes, by label or id.

        Returns:
            The fewest wiretap `sets` that hear as much, and the edges that lie `outside` all of them.

        Raises:
            InputError: There is no such edge or node.
        """
        network = self.code.network
        return cover_of(network, [network.edges[edge].link_id for edge in self._heard(edges, nodes)])

    def leak_probability(self, rate: int, level: int, p: float | Mapping[str, float], seed: int = 0) -> Chance:
        """The chance that anything of the message leaks, when each wiretap set is tapped by chance, independently.

        Args:
            rate: The mode's message symbols in a generation, ω.
            level: The mode's level, r.
            p: Each set's chance, from 0 to 1. A dictionary gives it by name, and a set that it lacks is not tapped.
                Without named sets, each edge is one.
            seed: Of the samples, where the network is too large for an exact answer.

        Returns:
            Its `value`, and an `error` that is 0 if the value is exact.

        Raises:
            InputError: There is no such mode or set, or a chance is not from 0 to 1.

        >>> from slnc.controller import plan
        >>> plan("butterfly").leak_probability(1, 1, {"e1": 0.5, "e2": 0.5})
        Chance(value=0.25, error=0.0)
        """
        mode, in_use, known = self.region.resolve(rate, level), self.code.network.tappable, self.topology.tappable
        taps: list[tuple[list[int], float]] = []
        for name, chance in p.items() if isinstance(p, Mapping) else dict.fromkeys(known, p).items():
            if str(name) not in known:
                raise InputError(f'there is no wiretap set "{name}"; {suggestion(str(name), known)}')
            if isinstance(chance, bool) or not isinstance(chance, Real) or not 0 <= float(chance) <= 1:
                raise InputError(f"a chance is a number from 0 to 1, such as 0.05, not {chance!r}")
            taps.append((in_use.get(str(name), []), float(chance)))
        seed = whole_number(seed, "the seed")
        if mode.rate and self.scheme == "rlnc":
            return leak_chance_under_any_kernels(self.code, self.family.keys[mode], taps, seed)
        return leak_chance(self.code, self.family, mode, taps, seed)

    def relay_ranks(self) -> dict[str, int]:
        """By relay: how many independent symbols of a generation it hears."""
        network = self.code.network
        relays = [name for name in network.nodes if network.role(name) == "relay"]
        if self.scheme == "rlnc":
            return {relay: rank_under_any_kernels(self.code, network.incoming[relay]) for relay in relays}
        return {relay: rank_heard(self.code, self.family, network.incoming[relay]) for relay in relays}

    def leakage(self, progress: Progress = silent) -> dict[Mode, list[int]]:
        """The worst that taps of each size can do.

        Args:
            progress: Called with (what, done, total) as the work goes on.

        Returns:
            For each mode, the most message symbols of a generation that 1, 2, ..., C tapped edges reveal. With
            wiretap sets it is for 1, 2, ... sets, up to one more than the highest level.

        Raises:
            InputError: There are too many wiretap sets to list.

        >>> from slnc.controller import Mode, plan
        >>> plan("paper").leakage()[Mode(2, 1)]
        [0, 1, 2]
        """
        self.verify(progress)
        network = self.code.network
        with _refusing_too_many("ask `slnc leak` about single taps"):
            if network.is_tapped_by_sets:
                most_taps = min(self.region.top_level + 1, len(network.tappable))
                if self.scheme == "rlnc":
                    unions: Sequence[Array] = [np.zeros((0, most_heard(network, r))) for r in range(most_taps + 1)]
                else:
                    unions = sets_to_check(self.code, most_taps, progress)
                return worst_leaks(self.code, self.family, unions[1:], progress)
            if isinstance(self.family, Universal):  # any independent edges are alike
                sets: Sequence[Array] = [np.zeros((0, taps)) for taps in range(self.capacity)]
            else:
                sets = sets_to_check(self.code, self.capacity - 1, progress)
        leaks = worst_leaks(self.code, self.family, sets[1:], progress)
        return {mode: [*fewer, mode.rate] for mode, fewer in leaks.items()}  # C taps on a sink's edges read all

    def jammed_edges(self, mode: Mode) -> int:
        """How many jammed links the sinks correct.

        Args:
            mode: One of `modes`.
        """
        if self.scheme == "rlnc":
            return 0
        symbols = self.family.jammed_edges(mode)
        return sum(lanes <= symbols for lanes in itertools.accumulate(heapq.nlargest(symbols, self.lanes.values())))

    def link_failures(self, progress: Progress = silent) -> list[LinkFailure]:
        """What the failure of each single link would stop.

        Args:
            progress: Called with (what, done, total) as the work goes on.

        Returns:
            A row for each link in use; `LinkFailure` lists its keys.

        >>> from slnc.controller import plan
        >>> plan("butterfly").link_failures()[2]["stops"]
        {'t1': [{'rate': 1, 'level': 1}, {'rate': 2, 'level': 0}]}
        """
        rows, edges, modes = [], self.links.edges, self.modes
        for index, edge in enumerate(edges):
            progress("failing each link", index, len(edges))
            alive = self.failures.surviving({index})
            lost = {sink: set(modes).difference(self.failures.modes(sink, alive)) for sink in self.links.sinks}
            stops = {sink: _mode_entries(own) for sink, own in lost.items() if own}
            working = _mode_entries(set(modes).difference(*lost.values()))
            rows.append(LinkFailure(edge=edge.id, stops=stops, working=working))
        return rows

    def summary(self) -> Summary:
        """What `slnc plan --json` reports; `Summary` lists its keys.

        >>> from slnc.controller import plan
        >>> plan("paper").summary()["wiretap_sets"][0]
        {'level': 1, 'primary': 5, 'subsets': 11}
        """
        used, sets = self.links, self.topology.wiretap
        is_universal = isinstance(self.family, Universal)
        with _refusing_too_many("plan again with --construction universal"):
            listed = [] if is_universal else sets_to_check(self.code, self.region.top_level, silent)
        fastest = self.region.fastest_by_level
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
                {"level": level, "primary": len(checked), "subsets": math.comb(len(used.tappable), level)}
                for level, checked in enumerate(listed[1:], 1)
            ],
            "jammed_edges": [
                {"rate": mode.rate, "level": mode.level, "edges": self.jammed_edges(mode)} for mode in self.modes
            ],
            "stored_symbols": sum(array.size for array in self.family.stored.values()),
            "wiretap": None if sets is None else {name: list(link_ids) for name, link_ids in sets.items()},
            "keys": [self.family.keys.get(mode, 0) for mode in fastest],
            "rates": [mode.rate for mode in fastest],
            "mbit": [goodput_mbit(self.code, self.family, mode.rate, self.coefficient_bytes) for mode in fastest],
            "bound_mbit": [bound_mbit(self.topology, mode.level) for mode in fastest],
            "scheme": self.scheme,
            "unit": self.unit,
            "for_level": self.for_level,
            "lanes": dict(self.lanes),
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
        modes = self.modes if rate is None and level is None else [self._carrying_mode(rate, level)]
        return exported(self.code, self.family, modes, self.scheme)

    def _carrying_mode(self, rate: int | None, level: int | None) -> Mode:
        mode = self.region.resolve(rate, level)
        if mode.rate == 0:
            raise InputError("at rate 0 nothing is sent, so there is no precoder; pick a rate from 1")
        return mode

    def _heard(self, edges: Iterable[str], nodes: Iterable[object]) -> list[int]:
        """As indices into the code's edges. A lane can be named by its id in the export."""
        network, names = self.code.network, self.names
        lanes, link_ids = [], []
        for name in several(edges):
            with contextlib.suppress(NotInUseError):  # it carries nothing
                if name in network.edge_index:
                    lanes.append(network.edge_index[name])
                else:
                    link_ids += names.edges_of(name)
        for node in several(nodes):
            with contextlib.suppress(NotInUseError):
                link_ids += names.heard_by(names.node(node))
        return lanes + [lane for link_id in link_ids for lane in network.lanes[link_id]]


def _mode_entries(modes: Iterable[Mode]) -> list[ModeEntry]:
    return [{"rate": rate, "level": level} for rate, level in sorted(modes)]


@contextlib.contextmanager
def _refusing_too_many(way_out: str) -> Iterator[None]:
    try:
        yield
    except TooManySetsError as error:
        raise InputError(f"cannot check it: {error}; {way_out}") from None
