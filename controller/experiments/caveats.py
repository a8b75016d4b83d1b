"""What a run's figures rest on: the processor's limit, events that came late, and the controller's own warnings."""

from typing import NamedTuple

from slnc.controller.experiments import processor
from slnc.controller.experiments.logs import Logs
from slnc.controller.wording import count, percent

LATE_SECONDS = 0.1  # an event that takes effect later than this is warned of
_LATE = "the scenario fell behind its timeline"


class Caveats(NamedTuple):
    """`late_seconds` is of the latest event, and None if the logs do not say. `warnings` tells all of it in words."""

    processor_limited: bool
    late_seconds: float | None
    warnings: list[str]


def caveats_of(logs: Logs) -> Caveats:
    status, share = logs.closing_status, processor.shortfall(logs)
    warnings = list(status.get("warnings", []))
    limited = bool(status.get("processor_limited")) or share is not None
    if limited and not any(map(is_about_the_processor, warnings)):
        warnings.insert(0, _processor_warning(share))
    late_seconds = max((line["late_seconds"] for line in logs.of("action")), default=None)
    return Caveats(limited, late_seconds, warnings + _lateness_warnings(logs))


def is_late(seconds: float | None) -> bool:
    return seconds is not None and seconds > LATE_SECONDS


def is_about_the_processor(warning: str) -> bool:
    return "the processor" in warning


def is_about_lateness(warning: str) -> bool:
    return warning.startswith(_LATE)


def _processor_warning(share: float | None) -> str:
    evidence = ""
    if share is not None:
        evidence = f": the source took on {percent(round(share, 2))} of what was offered and the links had room for"
    return f"the processor, not the network, was the limit{evidence}; offer less, or give the links a lower bw"


def _lateness_warnings(logs: Logs) -> list[str]:
    late = [line for line in logs.of("action") if is_late(line["late_seconds"])]
    if not late:
        return []
    worst = max(late, key=lambda line: line["late_seconds"])
    others = f", and {count(len(late) - 1, 'other event')} came late too" if len(late) > 1 else ""
    return [
        f"{_LATE}: the {worst['action']} planned for {worst['planned_seconds']:g} s took effect "
        f"{worst['late_seconds']:.2f} s late{others}; space the events out, or use a less busy machine"
    ]
