"""The commands that need no emulation, and what they print."""

import json
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from slnc import topologies
from slnc.algebra.mode import Mode
from slnc.controller import options
from slnc.controller.cli.output import progress_bar, report, say, table, warn
from slnc.controller.cli.plan_text import describe_comparison, describe_failures, describe_plan, proof
from slnc.controller.core.explanation import explain
from slnc.controller.core.plan import Plan
from slnc.controller.core.primary_sets import Budget, TooManySetsError
from slnc.controller.core.strong_security import check_strong
from slnc.controller.core.throughput import Gain, gains_from_lanes
from slnc.controller.core.universal import Universal
from slnc.controller.errors import InputError, VerificationError
from slnc.controller.files import refuse_to_overwrite, write_whole
from slnc.controller.options import CodeOptions, TopologyOptions
from slnc.controller.plans import choosing
from slnc.controller.plans.comparison import Comparison, compare_schemes
from slnc.controller.plans.plan_file import is_plan_file, load_plan, save_plan
from slnc.controller.plans.routing import read_options_of
from slnc.controller.progress import Progress
from slnc.controller.wording import count, set_lines
from slnc.topologies import Network
from slnc.topologies.deadline import search_until
from slnc.topologies.limits import MAX_CAPACITY
from slnc.topologies.loading import Info, described
from slnc.topologies.quiet_paths import quietest

_NAMES_SHOWN = 60
_STRENGTH_BUDGET = Budget(sets=5000, visits=200_000)
_NO_SECRECY = "With capacity 1, no level above 0 can carry data."
_LANES_MAY_HELP = "Its links are unequal, so --unit auto may carry more; the time limit ended the estimate of how much."


def info(arguments: Namespace) -> int:
    if not arguments.compare and (arguments.unit or arguments.for_level is not None):
        raise InputError("here --unit and --for-level go with --compare; `slnc plan` makes the plan itself")
    given = options.checked(TopologyOptions, options.from_flags(arguments, TopologyOptions))

    def announce(counts: Info) -> None:
        if not arguments.json and not arguments.compare:
            say(*describe_counts(dict(counts)))

    facts, network, deadline = described(
        arguments.topology, given.source, given.sinks, read_options_of(given), given.time_limit, given.wiretap, announce
    )
    result, lines = dict(facts), list(describe_findings(dict(facts)))
    if network and arguments.compare:
        result["comparison"], compared = _comparison(network, arguments)
        lines = [*describe_counts(result), *lines, "", *compared]
    elif arguments.compare:
        way_out = facts.get("unfinished") or f"these are well connected: {facts['suggestion']}"
        raise InputError(f"a comparison needs a source and sinks; {way_out}")
    elif network and network.capacity <= MAX_CAPACITY and len({edge.bw for edge in network.edges} - {0}) > 1:
        if not arguments.json:
            say(*lines)
        gains = search_until(deadline, len(network.edges), _gains_from_lanes, network).best
        lines = _advice(gains, arguments.json) if gains is not None else [_LANES_MAY_HELP]
    return report(arguments.json, result, lines) if lines or arguments.json else 0


def _gains_from_lanes(network: Network) -> Iterator[list[Gain]]:
    part = quietest(network)
    in_use = part.only(edge for sink in part.sinks for path in part.paths(sink) for edge in path)
    yield gains_from_lanes(network, in_use, list(range(network.capacity, 0, -1)))


def wiretap_sets(arguments: Namespace) -> int:
    network = topologies.load(arguments.topology, **_loading_options(arguments))
    with progress_bar() as progress:
        sets = choosing.wiretap_sets(network, arguments.level, progress)
    if not sets:
        what, part = ("primary subset", "edge") if network.wiretap is None else ("union", "wiretap set")
        warn(f"no {what} has {count(arguments.level, part)}")
    return report(arguments.json, sets, (" ".join(members) for members in sets))


def plan(arguments: Namespace) -> int:
    if is_plan_file(arguments.topology):
        raise InputError(f"{arguments.topology} is a plan already; give a topology, or run it with `slnc up`")
    refuse_to_overwrite(arguments.output, arguments.topology)
    with progress_bar() as progress:
        made = chosen_plan(arguments, progress)
    if arguments.output:
        save_plan(made, arguments.output)
    facts = made.summary()
    summary: dict[str, Any] = dict(facts)
    lines = list(describe_plan(made, facts))
    if arguments.explain:
        summary["steps"] = list(explain(made))
        lines = [*summary["steps"], "", *lines]
    if arguments.failures:
        with progress_bar() as progress:
            summary["failures"] = made.link_failures(progress)
        lines += [*describe_failures(made, summary["failures"]), ""]
    if arguments.compare:
        summary["comparison"], compared = _comparison(made.topology, arguments)
        lines += [*compared, ""]
    saved = f"saved to {arguments.output}" if arguments.output else "not saved; add -o PLAN to keep it"
    return report(arguments.json, summary, [*lines, *advice_on_lanes(made, arguments.json), f"Verified, and {saved}."])


def verify(arguments: Namespace) -> int:
    try:
        with progress_bar() as progress:
            checked = load_plan(arguments.plan, progress)
            checked.verify(progress, second_opinion=arguments.second_opinion, strong=arguments.strong)
            is_strong, about_strength = _strength(checked, arguments.strong, progress)
            leakage = checked.leakage(progress) if arguments.leakage else {}
    except VerificationError as error:
        if arguments.json:
            report(True, {"verified": False, "error": str(error), "witness": error.witness}, [])
        raise
    is_by_sets = checked.code.network.is_tapped_by_sets
    method = "structure" if isinstance(checked.family, Universal) else "unions" if is_by_sets else "primary sets"
    how = {
        "structure": "by structure: the base code is decodable and the modulus is irreducible",
        "primary sets": "against every primary edge subset",
        "unions": "against every union of wiretap sets",
    }
    result: dict[str, Any] = {"verified": True, "modes": len(checked.modes), "method": method}
    result["relay_ranks"] = ranks = checked.relay_ranks()
    lines = [
        f"Every mode ({len(checked.modes)}) is decodable at every sink and secure. Checked exactly, {how[method]}."
    ]
    result |= {"wiretap": checked.summary()["wiretap"] if is_by_sets else None, "strong": is_strong}
    lines += [*set_lines(checked.topology.wiretap or {}), _about_relays(checked, ranks), about_strength]
    if arguments.second_opinion:
        result["second_opinion"] = "galois"
        tried = "unions of wiretap sets" if is_by_sets else "sets of edges"
        lines.append(f"galois agrees, with its own arithmetic and over all {tried}.")
    if leakage:
        result["leakage"] = [{**mode._asdict(), "leaked": leaks} for mode, leaks in leakage.items()]
        most_taps = len(leakage[checked.modes[0]])
        header = ["mode", *(count(taps, "tap") for taps in range(1, most_taps + 1))]
        lines += ["", "The most message symbols leaked in a generation:"]
        lines += table([header, *([str(mode), *leaks] for mode, leaks in leakage.items())])
    return report(arguments.json, result, lines)


def export(arguments: Namespace) -> int:
    refuse_to_overwrite(arguments.output, arguments.topology)
    with progress_bar() as progress:
        code = chosen_plan(arguments, progress).export(arguments.rate, arguments.level)
    if not arguments.output:
        return report(True, code, [])
    write_whole(Path(arguments.output), json.dumps(code) + "\n")
    say(arguments.output)
    return 0


def chosen_plan(arguments: Namespace, progress: Progress) -> Plan:
    """The plan that a PLAN|TOPOLOGY argument and its options stand for."""
    given = options.from_flags(arguments, CodeOptions)
    if is_plan_file(arguments.topology):
        if arguments.handler[1] in ("up", "leak"):  # there the seed is also that of the links, or of the samples
            given.pop("seed", None)
        if given or options.from_flags(arguments, TopologyOptions).keys() - {"format", "time_limit"}:
            raise InputError("a plan has its source, sinks and code fixed; drop those options, or give a topology")
        chosen = load_plan(arguments.topology, progress)
    else:
        chosen = choosing.plan(arguments.topology, progress=progress, **_loading_options(arguments), **given)
    lacks_secrecy = chosen.region.top_level == 0 and chosen.scheme != "tree"
    if lacks_secrecy and chosen.capacity == 1 < chosen.topology.capacity:
        warn("warning: with these options only one symbol reaches every sink, so no level above 0 can carry data")
    elif lacks_secrecy and chosen.topology.capacity == 1:
        sink, (edge, *_) = chosen.topology.bottleneck()
        warn(
            "warning: C = 1, so nothing is secret: no level above 0 can carry data. "
            f"The bottleneck is {edge.id} ({edge.tail} -> {edge.head}), "
            f"on the way to {sink}; add a link beside it, or see `slnc info` for other terminals"
        )
    return chosen


def _strength(checked: Plan, is_checked: bool, progress: Progress) -> tuple[bool | None, str]:
    """Whether it is strongly secure, as far as a moment's work tells, and the same in words."""
    if checked.scheme == "rlnc" and checked.construction != "strong":  # the plan holds one draw of the kernels
        return None, "Under random relays, only --construction strong is known to be strongly secure."
    try:
        if not is_checked:
            check_strong(checked.code, checked.family, _STRENGTH_BUDGET, progress)
    except TooManySetsError:
        return None, "Strong security takes longer to check; add --strong for that."
    except VerificationError as error:
        mode = Mode(*(cast(int, (error.witness or {})[key]) for key in Mode._fields))
        return False, f"It is not strongly secure in mode {mode}; --strong shows why."
    return True, "It is strongly secure, if the message is uniform."


def _about_relays(checked: Plan, ranks: dict[str, int]) -> str:
    if not ranks:
        return "There is no relay."
    safe_from, blamed = 0, ""
    is_by_sets = checked.code.network.is_tapped_by_sets  # the keys then cover only what the sets hear
    for mode in sorted(checked.modes, key=lambda mode: -mode.level):
        hearing_more = (relay for relay, rank in ranks.items() if rank > mode.level or is_by_sets)
        curious = (relay for relay in hearing_more if checked.leak(*mode, nodes=[relay]))
        if (relay := next(curious, None)) is not None:
            safe_from, blamed = mode.level + 1, relay
            break
    if not safe_from:
        return "No single relay learns anything, in any of its modes."
    hears = f'"{blamed}" hears {ranks[blamed]} of a generation\'s {checked.capacity} symbols'
    if safe_from > max(mode.level for mode in checked.modes):
        return f"No level keeps the message from every single relay: {hears}."
    return f"From level {safe_from} on, no single relay learns anything. Below that, {hears}."


def advice_on_lanes(made: Plan, as_json: bool) -> list[str]:
    if made.unit or made.scheme == "tree" or made.topology.kernels:
        return []
    rates = [mode.rate for mode in made.region.fastest_by_level]
    return _advice(gains_from_lanes(made.topology, made.links, rates), as_json)


def _advice(gains: list[Gain], as_json: bool) -> list[str]:
    """Beside JSON it goes to standard error."""
    figures = [f"{gain.with_lanes:.3g} Mbit/s at level {gain.level} in place of {gain.without:.3g}" for gain in gains]
    advice = f"The slowest link in use sets the pace. With --unit auto a plan carries about {', and '.join(figures)}."
    if gains and as_json:
        warn(advice)
    return [advice] if gains else []


def _comparison(network: Network, arguments: Namespace) -> tuple[Comparison, list[str]]:
    given = options.from_flags(arguments, CodeOptions, TopologyOptions)
    shared = {name: given[name] for name in ("unit", "for_level", "max_level", "time_limit") if name in given}
    with progress_bar() as progress:
        comparison = compare_schemes(network, progress, **shared)
    return comparison, list(describe_comparison(comparison))


def _loading_options(arguments: Namespace) -> dict[str, Any]:
    return options.as_keywords(options.checked(TopologyOptions, options.from_flags(arguments, TopologyOptions)))


def describe_counts(facts: dict[str, Any]) -> Iterator[str]:
    kind = "directed" if facts["directed"] else "undirected"
    yield f"{count(facts['nodes'], 'node')}, {count(facts['links'], 'link')}, {kind}"
    yield from _what_it_was_taken_for(facts["format"])
    yield from (f"note: {note}" for note in facts["notes"])


def describe_findings(facts: dict[str, Any]) -> Iterator[str]:
    if "capacity" in facts:
        yield from _with_terminals(facts)
    elif "source" not in facts:
        yield from _without_terminals(facts)
    if "unfinished" in facts:
        yield f"note: {facts['unfinished']}"


def _what_it_was_taken_for(name: str) -> Iterator[str]:
    from slnc.topologies.readers.formats import FORMATS

    if name in FORMATS:
        yield f"read as {FORMATS[name].title} (--format {name})"
    elif name == "mininet":
        yield "read as a Mininet script"


def _with_terminals(facts: dict[str, Any]) -> Iterator[str]:
    yield from table(
        [
            ("source", facts["source"]),
            ("sinks", ", ".join(facts["sinks"])),
            ("capacity", f"{facts['capacity']}{proof(facts['optimal'])}"),
            ("bottleneck", _bottleneck(facts)),
        ]
    )
    yield from set_lines(facts.get("wiretap", {}))
    if "suggestion" in facts:
        yield f"{_NO_SECRECY} These give {facts['suggested']['capacity']} or more: {facts['suggestion']}"
    elif facts["capacity"] == 1 and "unfinished" not in facts:
        yield f"{_NO_SECRECY} No other terminals were found that give more; add a link beside the bottleneck."


def _without_terminals(facts: dict[str, Any]) -> Iterator[str]:
    more = ", ... (--json lists all)" if facts["nodes"] > _NAMES_SHOWN else ""
    yield f"nodes: {', '.join(facts['names'][:_NAMES_SHOWN])}{more}"
    if (suggested := facts.get("suggested")) is None:
        return
    if suggested["capacity"] > MAX_CAPACITY:
        yield f"It is so dense that its capacity is past the limit of {MAX_CAPACITY} for a plan; use a part of it."
        return
    if suggested["capacity"] == 1:
        yield f"No terminals were found with a capacity above 1. {_NO_SECRECY}"
        yield f"The bottleneck of those below is {_bottleneck(suggested)}; add a link beside it."
    yield f"For its capacity, name a source and sinks. These are well connected: {facts['suggestion']}"


def _bottleneck(facts: dict[str, Any]) -> str:
    edges = facts["bottleneck"]["edges"]
    cut = ", ".join(f"{edge['id']} ({edge['tail']} -> {edge['head']})" for edge in edges[:MAX_CAPACITY])
    if len(edges) > MAX_CAPACITY:
        cut += ", ... (--json lists all)"
    return f"{cut}, on the way to {facts['bottleneck']['sink']}"
