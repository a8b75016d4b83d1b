"""A run in a few plain sentences: what ran, what arrived, what the taps learnt, and which expectations were met."""

from collections.abc import Iterator

from slnc.algebra.mode import Mode
from slnc.controller.experiments.logs import Logs
from slnc.controller.experiments.stretches import stretches
from slnc.controller.experiments.tables import FORWARD, Row
from slnc.controller.experiments.variation import in_words
from slnc.controller.wording import count, percent, some

_MOST_NAMED = 4
NEARLY_ALL = 0.95  # of the offered traffic; a little is always due just as a run ends


def tell(logs: Logs, tables: dict[str, list[Row]], expectations: list[Row]) -> list[str]:
    return [
        " ".join(_what_ran(logs, tables["events"])),
        " ".join([_what_arrived(tables["delivery"]), *_what_was_held_back(tables["delivery"])]),
        " ".join(_what_the_taps_learnt(tables["taps"])),
        _what_was_expected(expectations),
    ]


def _what_ran(logs: Logs, events: list[Row]) -> Iterator[str]:
    network = logs.plan.code.network
    modes = [str(mode) for mode in dict.fromkeys(stretch.mode for stretch in stretches(logs))]
    given = f", with {in_words(logs.run['values'])}" if logs.run.get("values") else ""
    yield (
        f"For {logs.end - logs.start:.1f} s, the source {network.source} sent to {count(len(network.sinks), 'sink')} "
        f"over {count(len(network.nodes), 'host')} and {count(len(network.edges), 'edge')}{given}."
    )
    yield (
        f"The mode, as (rate, level), was {modes[0]}."
        if len(modes) == 1
        else f"Its modes, as (rate, level), were {some(modes)}."
    )
    faults = {"link": "change of a link", "agent ended": "end of an agent", "machine lost": "loss of a machine"}
    happened = [(what, sum(event["kind"] == kind for event in events)) for kind, what in faults.items()]
    if told := [f"{what} ({times:,}×)" for what, times in happened if times]:
        yield f"Meanwhile: {', '.join(told)}."


def _what_arrived(delivery: list[Row]) -> str:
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
        f"{percent(worst['fraction'])}{missing}.{others}"
    )


def _what_was_held_back(delivery: list[Row]) -> Iterator[str]:
    offered, accepted = delivery[0]["offered_bytes"], delivery[0]["accepted_bytes"]
    if offered and accepted < NEARLY_ALL * offered:
        yield f"The source accepted only {percent(accepted / offered)} of what was offered."


def _what_the_taps_learnt(taps: list[Row]) -> Iterator[str]:
    if not taps:
        yield "Nobody tapped."
        return
    leaking = [tap for tap in taps if tap["leaked"]]
    unknown = [tap for tap in taps if not tap["leaked"] and (tap["leaked"] is None or tap["verdict"] == "unchecked")]
    blind = [tap for tap in taps if tap not in leaking and tap not in unknown]
    if leaking:
        learnt = [f"{tap['leaked']} of {tap['rate']} on {_where(tap)}" for tap in leaking]
        yield f"Of a generation's message symbols, the taps learnt {_some_of(learnt)}."
    if blind:
        yield f"{'They' if leaking else 'The taps'} learnt nothing on {_some_of(list(map(_where, blind)))}."
    if unknown:
        reason = unknown[0]["reasons"] or "the tap left no result"
        yield f"It is not known what was learnt on {_some_of(list(map(_where, unknown)))}: {reason}."


def _where(tap: Row) -> str:
    edges = some(tap["edges"].split(), _MOST_NAMED)
    if tap["direction"] != FORWARD:
        return f"{edges}, {tap['direction']}"
    return edges if tap["rate"] is None else f"{edges} at {Mode(tap['rate'], tap['level'])}"


def _some_of(phrases: list[str]) -> str:
    phrases = list(dict.fromkeys(phrases))
    more = f"; and {len(phrases) - _MOST_NAMED} more, in the table below" if len(phrases) > _MOST_NAMED else ""
    return "; ".join(phrases[:_MOST_NAMED]) + more


def _what_was_expected(expectations: list[Row]) -> str:
    if not expectations:
        return "The run had no expectations."
    met = sum(row["met"] for row in expectations)
    return f"{met} of {count(len(expectations), 'expectation')} {'was' if met == 1 else 'were'} met:"
