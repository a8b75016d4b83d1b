"""What a sweep's figures have along their horizontal axis, and how its other names are worded."""

from typing import Any, NamedTuple

from ....topologies import TopologyError
from ....topologies.impairments import impairment
from ..variation import Variation, as_cell

# By a scenario's key: the quantity, and its unit.
_QUANTITIES = {
    "loss": ("loss", "%"),
    "corrupt": ("jammed payloads", "%"),
    "repair": ("repair", "%"),
    "delay": ("delay", "ms"),
    "jitter": ("jitter", "ms"),
    "bw": ("link bandwidth", "Mbit/s"),
    "queue": ("queue", "frames"),
    "mbit": ("offered traffic", "Mbit/s"),
    "size": ("packet size", "bytes"),
    "mtu": ("MTU", "bytes"),
    "memory": ("memory budget", "MB"),
    "seconds": ("duration", "s"),
    "at": ("time of the event", "s"),
    "rate": ("rate ω", "symbols"),
    "level": ("level r", "edges"),
}
_WITH_UNITS = ("loss", "corrupt", "repair", "delay", "jitter", "bw", "queue")
_COUNTED = {"tap": "tapped edges", "edges": "tapped edges", "nodes": "tapped nodes"}


class Axis(NamedTuple):
    """`places` are by a value's cell. Values that are no quantities stand at 0, 1, 2, …, under their `names`."""

    name: str
    title: str
    places: dict[Any, float]
    names: list[str] | None = None


def axis_of(variation: Variation) -> Axis:
    """The name with the most values."""
    if not variation.values:
        return Axis("", "", {None: 0}, ["all runs"])
    name = max(variation.values, key=lambda each: len(variation.values[each]))
    setting, values = variation.settings[name], variation.values[name]
    cells, numbers = list(map(as_cell, values)), [_as_number(setting, value) for value in values]
    if len({number for number in numbers if number is not None}) < len(values):
        title = {"switch": "mode"}.get(setting, setting)
        return Axis(
            name, title, {cell: place for place, cell in enumerate(cells)}, [_short(setting, value) for value in values]
        )
    quantity, unit = (_COUNTED[setting], "count") if setting in _COUNTED else _QUANTITIES[setting]
    return Axis(name, f"{quantity} ({unit})", {cell: number or 0 for cell, number in zip(cells, numbers, strict=True)})


def in_a_legend(variation: Variation, name: str, cell: Any) -> str:
    """Such as "repair 25%"."""
    setting = variation.settings[name]
    value = next(value for value in variation.values[name] if as_cell(value) == cell)
    if list(variation.settings.values()).count(setting) > 1:
        return f"{name} = {cell}"
    if setting not in _QUANTITIES:
        return f"{'mode' if setting == 'switch' else setting} {_short(setting, value)}"
    quantity, unit = _QUANTITIES[setting]
    if setting == "queue" and _as_number(setting, value) == 0:
        return "queue unlimited"
    if setting in ("rate", "level"):
        return f"{quantity} = {cell}"
    return (
        f"{quantity} {cell}" if isinstance(cell, str) else f"{quantity} {cell:.10g}{'' if unit == '%' else ' '}{unit}"
    )


def _short(setting: str, value: Any) -> str:
    if setting == "switch" and isinstance(value, dict) and value.keys() == {"rate", "level"}:
        return f"({value['rate']}, {value['level']})"
    return str(as_cell(value))


def _as_number(setting: str, value: Any) -> float | None:
    if setting in _COUNTED:
        return len(value) if isinstance(value, list) else None
    if setting in _WITH_UNITS:
        try:
            return float(impairment(setting, value))
        except TopologyError:
            return None
    return value if setting in _QUANTITIES and type(value) in (int, float) else None
