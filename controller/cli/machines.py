"""An emulation's machines and the cables between them, in words."""

from collections.abc import Iterator

from ..emulation.control.reports import CableReport, Status
from ..wording import count, some

_SINKS_NAMED = 3


def placement_line(status: Status, wished_mtu: int) -> str:
    shares = ", ".join(f"{machine['hosts']} on {name}" for name, machine in status["machines"].items())
    smaller = f" The MTU is {status['mtu']}, to leave room for VXLAN." if status["mtu"] < wished_mtu else ""
    return f"Hosts: {shares}.{smaller}"


def cable_lines(status: Status) -> Iterator[str]:
    if not status["cables"]:
        yield "No edge crosses a cable."
    for cable in status["cables"]:
        one, other = cable["machines"]
        yield f"A tap between {one} and {other} hears {count(len(cable['edges']), 'edge')}: {_secrecy(cable)}."


def machine_lines(status: Status) -> Iterator[str]:
    for name, machine in status["machines"].items():
        if machine["state"] == "lost":
            yield f"{name} was lost, with {count(machine['hosts'], 'host')}: {machine['problem']}"
        elif machine["problem"]:
            yield f"{name}: {machine['problem']}"


def _secrecy(cable: CableReport) -> str:
    level, exposed = cable["safe_level"], cable["exposed_sinks"]
    message = "no level keeps the message from it" if level is None else f"it learns nothing from level {level} on"
    if not exposed:
        return message
    return f"{message}; it can read the answers of {some(exposed, _SINKS_NAMED)}"
