"""`slnc doctor`: what this machine can do, found by doing it."""

import shutil
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ...algebra import acceleration
from ..api import Emulation
from ..emulation.fabric import machine
from ..emulation.fabric.processes import search_path
from ..errors import EmulationError
from .output import report, table


def doctor(arguments: Namespace) -> int:
    programs = _needed("Mininet's programs", machine.require_programs, "installed")
    namespaces = _needed("namespaces", machine.require_namespaces, "allowed")
    checks = [programs, namespaces]
    if programs["ok"] and namespaces["ok"]:
        checks.append(_needed("emulation", _carry_a_packet, "a packet crossed the butterfly network"))
    no_native = None if acceleration.AVAILABLE else "not built, so the agents run on NumPy"
    no_netem = machine.netem_failure()
    no_nft = None if shutil.which("nft", path=search_path()) else "neither netem nor nft is there"
    checks += [
        _optional("fast path", no_native, "`sudo apt-get install gcc python3-dev`, then reinstall slnc"),
        _optional("TUN (slnc0)", machine.tun_failure(), "`sudo modprobe tun && sudo chmod 666 /dev/net/tun`"),
        _optional("link --bw", _shaping_failure(), "`sudo modprobe sch_tbf`"),
        _optional("link --loss", no_netem and no_nft, "`sudo apt-get install nftables`"),
        _optional("link --delay", None, "", "by netem" if not no_netem else "by the agents, as there is no netem"),
    ]
    if not no_native:
        next(check for check in checks if check["name"] == "fast path")["detail"] = acceleration.paths()[0]
    healthy = all(check["ok"] for check in checks if check["required"])
    marks = {(True, True): "ok", (True, False): "ok", (False, True): "FAILS", (False, False): "absent"}
    lines = table([(marks[check["ok"], check["required"]], check["name"], check["detail"]) for check in checks])
    verdict = "This machine can run emulations." if healthy else "Planning works, but emulations cannot run yet."
    report(arguments.json, {"ok": healthy, "checks": checks}, [*lines, "", verdict])
    return 0 if healthy else 1


def _needed(name: str, attempt: Callable[[], None], success: str) -> dict[str, Any]:
    try:
        attempt()
    except EmulationError as error:
        return {"name": name, "ok": False, "required": True, "detail": str(error)}
    return {"name": name, "ok": True, "required": True, "detail": success}


def _optional(name: str, failure: str | None, remedy: str, success: str = "available") -> dict[str, Any]:
    detail = f"{failure}; mend it with {remedy}" if failure else success
    return {"name": name, "ok": not failure, "required": False, "detail": detail}


def _shaping_failure() -> str | None:
    return machine.failure_of(
        "tc", "qdisc", "add", "dev", "lo", "root", "tbf", "rate", "1mbit", "burst", "9k", "limit", "9k"
    )


def _carry_a_packet() -> None:
    with Emulation("butterfly") as emulation:
        emulation.send(b"doctor")
        if list(map(bytes, emulation.receive("t1", 1))) != [b"doctor"]:
            raise EmulationError("the emulation started, but the packet did not arrive; look for a firewall on veths")
