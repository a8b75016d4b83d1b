"""`slnc doctor`: what this machine can do, or several together, found by doing it."""

import functools
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from slnc.algebra import acceleration
from slnc.controller.api import Emulation
from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.backends.mininet.cluster.preflight import check_machines
from slnc.controller.backends.mininet.preflight import Check, optional, required
from slnc.controller.cli.output import progress_bar, report, table
from slnc.controller.errors import EmulationError

_MARKS = {(True, True): "ok", (True, False): "ok", (False, True): "FAILS", (False, False): "absent"}
_CHECK_PACKETS, _CHECK_SECONDS = 200, 0.05
_CROSSED = "a packet crossed the butterfly network"


def doctor(arguments: Namespace) -> int:
    choice = Choice.of(arguments.machines, arguments.ssh_config)
    checks = _check_a_cluster(choice, arguments) if choice else _check_this_machine()
    healthy = _are_healthy(checks)
    columns = ("machine", "name", "detail") if choice else ("name", "detail")
    lines = table([(_MARKS[check["ok"], check["required"]], *map(check.get, columns)) for check in checks])
    if choice:
        verdict = f"These machines {'can' if healthy else 'cannot yet'} hold an emulation together."
    else:
        without_mininet = "Planning and `--backend sim` work, but emulations on Mininet cannot run yet."
        verdict = "This machine can run emulations." if healthy else without_mininet
    report(arguments.json, {"ok": healthy, "checks": checks}, [*lines, "", verdict])
    return 0 if healthy else 1


def _check_this_machine() -> list[Check]:
    checks = [
        _attempt("Mininet's programs", preflight.require_programs, "installed"),
        _attempt("namespaces", preflight.require_namespaces, "allowed"),
    ]
    if _are_healthy(checks):
        checks.append(_attempt("emulation", _carry_a_packet, _CROSSED))
    no_native = None if acceleration.AVAILABLE else "not built, so the agents run on NumPy"
    rebuild = "`sudo apt-get install gcc python3-dev`, then reinstall slnc"
    no_emulation = None if _are_healthy(checks) else "not tried, since no emulation starts"
    return [
        *checks,
        optional("fast path", no_native, rebuild, acceleration.paths()[0]),
        optional("TUN (slnc0)", preflight.tun_failure(), "`sudo modprobe tun && sudo chmod 666 /dev/net/tun`"),
        optional("link --bw", preflight.shaping_failure(), preflight.TBF_REMEDY),
        *_try_the_links(no_emulation),
    ]


def _try_the_links(no_emulation: str | None) -> list[Check]:
    link_checks = {"link --loss": _loses_frames, "link --delay": _delays_frames}
    if no_emulation:
        return [optional(name, no_emulation, "the advice above") for name in link_checks]
    with Emulation("butterfly") as emulation:
        failures = {name: check(emulation) for name, check in link_checks.items()}
    return [optional(name, failure, "a newer kernel", "tried, and works") for name, failure in failures.items()]


def _loses_frames(emulation: Emulation) -> str | None:
    emulation.link("e1", loss=50)
    emulation.send([bytes(emulation.status()["mtu"])] * _CHECK_PACKETS)
    arrived = len(emulation.receive("t1"))
    emulation.link("e1", loss=0)
    return None if 0 < arrived < _CHECK_PACKETS else f"{arrived} of {_CHECK_PACKETS} packets passed a loss of 50%"


def _delays_frames(emulation: Emulation) -> str | None:
    emulation.link("all", delay=1000 * _CHECK_SECONDS)
    sent_at = emulation.now()
    emulation.send(b"doctor")
    is_delayed = emulation.receive("t1", 1) and emulation.now() - sent_at >= _CHECK_SECONDS
    return None if is_delayed else "a delayed packet came early, or not at all"


def _check_a_cluster(choice: Choice, arguments: Namespace) -> list[Check]:
    with progress_bar() as progress:
        progress("reaching the machines", 0, 1)
        checks = check_machines(choice).checks
        if _are_healthy(checks):
            options = {"machines": arguments.machines, "ssh_config": arguments.ssh_config, "progress": progress}
            checks.append(_attempt("emulation", functools.partial(_carry_a_packet, **options), _CROSSED))
            checks[-1]["machine"] = "all"
    return checks


def _are_healthy(checks: list[Check]) -> bool:
    return all(check["ok"] for check in checks if check["required"])


def _attempt(name: str, attempt: Callable[[], None], success: str) -> Check:
    try:
        attempt()
    except EmulationError as error:
        return required(name, str(error), success)
    return required(name, None, success)


def _carry_a_packet(**options: Any) -> None:
    with Emulation("butterfly", **options) as emulation:
        emulation.send(b"doctor")
        if list(map(bytes, emulation.receive("t1", 1))) != [b"doctor"]:
            raise EmulationError("the emulation started, but the packet did not arrive; look for a firewall on veths")
