"""An edge's state in words, for the terminal and the report alike."""

from typing import Any

_FORMATS = {"bw": "{:g} Mbit/s", "loss": "{:g}% loss", "delay": "{:g} ms delay"}


def link_state(edge: dict[str, Any]) -> str:
    """Such as "up, 5% loss"."""
    impairments = (text.format(edge[key]) for key, text in _FORMATS.items() if edge[key])
    return ", ".join(["up" if edge["up"] else "down", *impairments])
