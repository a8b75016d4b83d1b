"""What `slnc plan` prints of a plan, of its links' failures, and of the schemes side by side."""

import itertools
from collections.abc import Iterator, Sequence

from slnc.algebra.mode import Mode
from slnc.controller.cli.output import table
from slnc.controller.core.plan import Plan
from slnc.controller.core.results import LinkFailure, ModeEntry, Summary
from slnc.controller.core.universal import Universal
from slnc.controller.modes import modes_in_words
from slnc.controller.plans.comparison import Comparison, SchemeRates
from slnc.controller.wording import count, set_lines, some

_UNPROVED = ", not proved optimal: the solver ran out of time, and a longer --time-limit may find more"
_SCHEMES = {
    "forwarding": "forwarding: relays only copy",
    "tree": "tree: one uncoded multicast tree with the widest bottleneck",
    "rlnc": "rlnc: relays recode at random",
}
_STORED = {"1": "one matrix Q", "2": "one vector c for each step", "3": "one matrix Q for each dimension"}


def proof(optimal: bool | None) -> str:
    return {None: "", True: ", proved optimal over all acyclic orientations", False: _UNPROVED}[optimal]


def describe_plan(made: Plan, summary: Summary) -> Iterator[str]:
    whole = made.topology
    nodes = f"{summary['nodes_used']:,} of {len(whole.nodes):,} nodes"
    edges = f"{summary['edges_used']:,} of {len(whole.edges):,} edges"
    stored = count(summary["stored_symbols"], "symbol")
    yield from table(
        [
            *([("scheme", _SCHEMES[made.scheme])] if made.scheme in _SCHEMES else []),
            *_capacity_and_lanes(made),
            ("modes", f"{len(made.modes)} that carry data"),
            ("field", str(made.code.field)),
            ("construction", f"{made.construction} ({made.reason})"),
            ("in use", f"{nodes}, {edges}"),
            ("source stores", f"{stored} beside its kernel: {_STORED.get(made.construction, 'the modulus')}"),
            ("jammed edges", _about_jamming(made)),
        ]
    )
    is_by_sets = made.code.network.is_tapped_by_sets
    if summary["wiretap_sets"] and not is_by_sets:
        yield ""
        yield from table([("r", "|A_r|", "all r-subsets"), *(tuple(row.values()) for row in summary["wiretap_sets"])])
    if is_by_sets or any(summary["mbit"]):
        yield from ["", *set_lines(summary["wiretap"] or {}), *_levels(summary)]
    yield ""


def _capacity_and_lanes(made: Plan) -> Iterator[tuple[str, str]]:
    optimal = made.topology.optimal
    if made.unit is None:
        is_forwarding = optimal and made.scheme == "forwarding"
        how = "" if made.scheme == "tree" else ", proved optimal for forwarding" if is_forwarding else proof(optimal)
        yield "capacity", f"C = {made.capacity}{how}"
        return
    yield "capacity", f"C = {made.capacity}"
    lanes = f"{sum(made.lanes.values()):,} of {made.unit:.6g} Mbit/s each, chosen for level {made.for_level}"
    yield "lanes", lanes + (", proved optimal for this unit" if optimal else _UNPROVED)


def _levels(summary: Summary) -> list[str]:
    columns: dict[str, Sequence[object]] = {"keys": summary["keys"], "highest rate": summary["rates"]}
    if any(summary["mbit"]):
        columns |= {"Mbit/s": _rounded(summary["mbit"]), "bound, Mbit/s": _rounded(summary["bound_mbit"])}
    return table([("level", *columns), *zip(itertools.count(), *columns.values())])


def _rounded(figures: Sequence[float | None]) -> list[object]:
    return ["-" if mbit is None else round(float(mbit), 1 if mbit >= 1 else 3) for mbit in figures]


def _about_jamming(made: Plan) -> str:
    if made.scheme in ("rlnc", "tree"):
        return "none are corrected"
    if not isinstance(made.family, Universal):
        return "none are corrected; --construction universal does that"
    smallest_first = sorted(made.modes, key=made.family.dimension)
    largest = {made.jammed_edges(mode): made.family.dimension(mode) for mode in smallest_first}
    keys = "keys" if made.code.network.is_tapped_by_sets else "level"
    steps = [f"{edges} while rate + {keys} <= {largest[edges]}" for edges in sorted(largest) if edges]
    if steps:
        return f"sinks correct {', '.join(steps)}"
    return "none are corrected, which takes " + ("C >= 3" if made.capacity < 3 else "more spare lanes than there are")


def describe_failures(made: Plan, failures: Sequence[LinkFailure]) -> Iterator[str]:
    """Links whose failures have the same effect share a line."""
    alike: dict[str, list[str]] = {}
    for failure in failures:
        alike.setdefault(_effect(made, failure), []).append(failure["edge"])
    yield "If one link fails:"
    yield from (f"  {', '.join(edge_ids)}: {effect}" for effect, edge_ids in alike.items())


def _effect(made: Plan, failure: LinkFailure) -> str:
    if not failure["stops"]:
        return "every mode goes on"
    sinks_by_modes: dict[str, list[str]] = {}
    for sink, entries in failure["stops"].items():
        lost = _modes(entries)
        left = modes_in_words([mode for mode in made.modes if mode not in lost])
        sinks_by_modes.setdefault(f"only {left}" if left else "no mode", []).append(sink)
    return "; ".join(f"{some(sinks)} can decode {left}" for left, sinks in sinks_by_modes.items())


def _modes(entries: Sequence[ModeEntry]) -> set[Mode]:
    return {Mode(entry["rate"], entry["level"]) for entry in entries}


def describe_comparison(comparison: Comparison) -> Iterator[str]:
    schemes, bounds = comparison["schemes"], comparison["bound_mbit"]
    in_mbit = all(None not in each["mbit"] for each in schemes.values())
    yield "Goodput in Mbit/s:" if in_mbit else "Message symbols in a generation:"
    rows = []
    for name, each in schemes.items():
        figures = _rounded(each["mbit"]) if in_mbit else each["rates"]
        rows.append([name, *figures, *["-"] * (len(bounds) - len(figures)), _remark(each)])
    rows += [["bound", *_rounded(bounds), "with keys from the source"]] if in_mbit else []
    yield from table([["scheme", *(f"level {level}" for level in range(len(bounds))), ""], *rows])


def _remark(scheme: SchemeRates) -> str:
    remarks = [f"lanes of {scheme['unit']:.6g} Mbit/s for level {scheme['for_level']}"] if scheme["unit"] else []
    remarks += ["not proved optimal"] if scheme["optimal"] is False else []
    return scheme["problem"] or ", ".join(remarks)
