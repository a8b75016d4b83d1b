"""The sentences that follow the outcome in a run's report, and tell what happened."""

from collections.abc import Iterable, Iterator

from slnc.algebra.mode import Mode
from slnc.controller.experiments.logs import Logs, intervals
from slnc.controller.experiments.outages import OutageRow
from slnc.controller.experiments.tables import DeliveryRow, Tables, is_unknown
from slnc.controller.experiments.tap_tables import FORWARD, TapRow
from slnc.controller.experiments.variation import in_words
from slnc.controller.wording import count, percent, some

_MOST_NAMED = 4
NEARLY_ALL = 0.95  # of the offered traffic; a little is always due just as a run ends
_SCHEMES = {
    "coded": "The relays coded by fixed kernels",
    "forwarding": "The relays only copied",
    "tree": "The relays copied the uncoded message along one tree",
    "rlnc": "The relays recoded at random",
}


def overview(logs: Logs, tables: Tables) -> list[str]:
    delivery = tables["delivery"]
    return [
        " ".join(_what_ran(logs, tables)),
        " ".join([_what_arrived(delivery), *_what_was_held_back(delivery), *outages_in_words(tables["outages"])]),
        " ".join([*_what_the_taps_learnt(tables["taps"]), *_taps_outside_the_model(tables["taps"])]),
    ]


def outages_in_words(outages: list[OutageRow]) -> Iterator[str]:
    if outages:
        longest = max(outages, key=lambda outage: outage["seconds"])
        which = "There was one outage" if len(outages) == 1 else f"The sinks had {len(outages):,} outages, the longest"
        length = f"{1000 * longest['seconds']:.0f} ms" if longest["seconds"] < 1 else f"{longest['seconds']:.2f} s"
        cause = f", after {longest['after']}" if longest["after"] else ""
        end = "" if longest["ended"] else "; it did not end"
        yield f"{which} of {length} at {longest['sink']}{cause}{end}."


def _taps_outside_the_model(taps: list[TapRow]) -> Iterator[str]:
    outside = [tap for tap in taps if tap["within_model"] is False]
    if reasons := [f"{where_tapped(tap)}, {why_outside(tap)}" for tap in outside]:
        yield f"Outside the model, where the plan promises nothing: {some_of(reasons)}."


def why_outside(tap: TapRow) -> str:
    if tap["outside_sets"]:
        return f"as no wiretap set has {some(tap['outside_sets'].split(), _MOST_NAMED)}"
    return "as it is more taps than the level"


def _what_ran(logs: Logs, tables: Tables) -> Iterator[str]:
    network, events, unit = logs.plan.links, tables["events"], logs.plan.unit
    modes = [str(mode) for mode in dict.fromkeys(interval.mode for interval in intervals(logs))]
    given = f", with {in_words(logs.run['values'])}" if logs.run.get("values") else ""
    yield (
        f"For {logs.end - logs.start:.1f} s, the source {network.source} sent to {count(len(network.sinks), 'sink')} "
        f"over {count(len(network.nodes), 'host')} and {count(len(network.edges), 'edge')}{given}."
    )
    lanes = f", over {count(sum(logs.plan.lanes.values()), 'lane')} of {unit:g} Mbit/s" if unit else ""
    yield f"{_SCHEMES[logs.plan.scheme]}{lanes}."
    if logs.relays:
        yield f"Your own relay ran on {some(list(logs.relays), _MOST_NAMED)}."
    yield (
        f"The mode, as (rate, level), was {modes[0]}."
        if len(modes) == 1
        else f"Its modes, as (rate, level), were {some(modes)}."
    )
    faults = {"link": "change of a link", "agent ended": "end of an agent", "machine lost": "loss of a machine"}
    happened = [(what, sum(event["kind"] == kind for event in events)) for kind, what in faults.items()]
    if told := [f"{what} ({times:,}×)" for what, times in happened if times]:
        yield f"Meanwhile: {', '.join(told)}."
    if policy := logs.run.get("policy"):
        calls = [f"{event['detail']} at {event['seconds']:g} s" for event in events if event["kind"] == "policy"]
        yield f"The policy {policy} " + (f"called {some_of(calls)}." if calls else "changed nothing.")
    if programs := [f"{row['name']} on {row['node']}" for row in tables["programs"]]:
        yield f"It ran {some(programs, _MOST_NAMED)}."


def _what_arrived(delivery: list[DeliveryRow]) -> str:
    if delivery[0]["accepted_bytes"] is None:
        decoded = min(row["delivered_bytes"] for row in delivery)
        return f"Each sink decoded at least {count(decoded, 'byte')}; how much the source accepted was not logged."
    if not (accepted := delivery[0]["accepted_bytes"]):
        return "Nothing was sent."
    short = [row for row in delivery if row["delivered_bytes"] < accepted]
    if not short:
        return f"Every sink got all {count(accepted, 'byte')} that the source accepted."
    worst = min(short, key=lambda row: row["delivered_bytes"])
    whole = len(delivery) - len(short)
    others = f" {count(whole, 'sink')} got everything." if whole else ""
    missing = f", and never got {worst['undelivered']}" if worst["undelivered"] else ""
    return (
        f"Of the {count(accepted, 'byte')} that the source accepted, the worst sink, {worst['sink']}, got "
        f"{percent(worst['delivered_bytes'] / accepted)}{missing}.{others}"
    )


def _what_was_held_back(delivery: list[DeliveryRow]) -> Iterator[str]:
    offered, accepted = delivery[0]["offered_bytes"], delivery[0]["accepted_bytes"]
    if offered and accepted is not None and accepted < NEARLY_ALL * offered:
        yield f"The source accepted only {percent(accepted / offered)} of what was offered."


def _what_the_taps_learnt(taps: list[TapRow]) -> Iterator[str]:
    if not taps:
        yield "Nobody tapped."
        return
    leaking = [tap for tap in taps if tap["leaked"]]
    unknown = [tap for tap in taps if is_unknown(tap)]
    blind = [tap for tap in taps if tap not in leaking and tap not in unknown]
    if leaking:
        learnt = [f"{tap['leaked']} of {tap['rate']} on {where_tapped(tap)}" for tap in leaking]
        yield f"Of a generation's message symbols, the taps learnt {some_of(learnt)}."
    if blind:
        yield f"{'They' if leaking else 'The taps'} learnt nothing on {some_of(list(map(where_tapped, blind)))}."
    if unknown:
        reason = unknown[0]["reasons"] or "the tap left no result"
        yield f"It is not known what was learnt on {some_of(list(map(where_tapped, unknown)))}: {reason}."


def where_tapped(tap: TapRow) -> str:
    edges = some(tap["edges"].split(), _MOST_NAMED)
    if tap["sets"] and tap["sets"].split() != tap["edges"].split():
        edges += f" (in {some(tap['sets'].split(), _MOST_NAMED)})"
    if tap["direction"] != FORWARD:
        return f"{edges}, {tap['direction']}"
    rate, level = tap["rate"], tap["level"]
    return edges if rate is None or level is None else f"{edges} at {Mode(rate, level)}"


def some_of(given: Iterable[str]) -> str:
    phrases = list(dict.fromkeys(given))
    more = f"; and {len(phrases) - _MOST_NAMED} more, below" if len(phrases) > _MOST_NAMED else ""
    return "; ".join(phrases[:_MOST_NAMED]) + more
