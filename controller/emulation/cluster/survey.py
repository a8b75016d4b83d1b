"""Finds out whether machines can hold one emulation together. It runs in the user's process, and leaves nothing."""

import asyncio
import contextlib
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from ...errors import EmulationError
from ..control.settings import LOCALHOST, Login
from ..fabric.machine import TBF_REMEDY
from . import checks, orders, trials
from .checks import Check
from .choice import Choice
from .deputy_line import BEAT_SECONDS, DeputyLine, MachineLostError
from .first_contact import Contact, contact

_START_SECONDS = 12
_FELL_SILENT = "it stopped answering; check that it is up, and try again"


@dataclass
class Survey:
    """`mtu` is the largest that crosses between all machines, up to the one that was wanted."""

    mtu: int
    checks: list[Check] = field(default_factory=list)
    logins: dict[str, Login] = field(default_factory=dict)
    facts: dict[str, orders.Facts] = field(default_factory=dict)
    addresses: dict[str, dict[str, str]] = field(default_factory=dict)

    def require(self) -> None:
        failures = [check for check in self.checks if check["required"] and not check["ok"]]
        if failures:
            reasons = (f"cannot use {check['machine']}: {check['detail']}" for check in failures)
            raise EmulationError("\n".join(dict.fromkeys(reasons)))


def survey(choice: Choice, wanted_mtu: int = trials.USUAL_MTU, to_the_end: bool = True) -> Survey:
    """Unless `to_the_end`, a failed login stops it."""
    found = Survey(wanted_mtu)
    with ThreadPoolExecutor(len(choice.names)) as threads:
        logins = [Login(name, choice.ssh_config) for name in choice.names]
        contacts = dict(zip(choice.names, threads.map(contact, logins), strict=True))
        found.checks = [check for each in contacts.values() for check in each.checks]
        found.logins = {name: each.login for name, each in contacts.items() if each.login}
        found.addresses = _addresses(choice, contacts)
        if to_the_end or len(found.logins) == len(logins):
            threads.submit(
                asyncio.run, _ask_the_deputies(found, to_the_end)
            ).result()  # the caller's thread may have a loop
    found.checks.sort(key=lambda check: choice.names.index(check["machine"]))
    return found


def _addresses(choice: Choice, contacts: dict[str, Contact]) -> dict[str, dict[str, str]]:
    """A machine is where ssh reached it, and this one is where that machine saw ssh come from."""

    def address(name: str, seen_from: str) -> str:
        by_ssh = contacts[seen_from].controller_address if name == LOCALHOST else contacts[name].own_address
        return choice.addresses.get(name, by_ssh)

    return {one: {other: address(other, one) for other in contacts if other != one} for one in contacts}


async def _ask_the_deputies(found: Survey, to_the_end: bool) -> None:
    lines = {name: DeputyLine(login) for name, login in found.logins.items()}
    routines: list[asyncio.Task[None]] = []
    try:
        await asyncio.gather(*(_describe(line, found, routines) for line in lines.values()))
        fit = _fit_for_trials(found)
        if len(fit) > 1 and (to_the_end or len(fit) == len(lines)):
            await _try_the_cables({name: lines[name] for name in fit}, found)
    finally:
        for routine in routines:
            routine.cancel()
        await asyncio.gather(*(line.close() for line in lines.values()))


async def _describe(line: DeputyLine, found: Survey, routines: list[asyncio.Task[None]]) -> None:
    name = line.login.machine
    with tempfile.TemporaryFile() as errors:
        await line.open(errors)
        with contextlib.suppress(EmulationError, TimeoutError):
            await asyncio.wait_for(line.order(orders.ReadClock()), _START_SECONDS)
            routines += map(asyncio.create_task, (_keep_talking(line), line.watch_for_silence()))
            found.facts[name] = await line.order(orders.Describe())
            found.checks += _judge(name, found.facts[name])
            return
        line.give_up("no answer")
        errors.seek(0)
        last_words = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    failure = f"slnc does not start there ({last_words}); run `slnc doctor` there" if last_words else _FELL_SILENT
    found.checks.append(checks.required("slnc as root", failure, "", name))


async def _keep_talking(line: DeputyLine) -> None:
    """While another machine is slow, this one's deputy must not take the silence for the end."""
    with contextlib.suppress(MachineLostError):
        while True:
            await line.order(orders.ReadClock())
            await asyncio.sleep(BEAT_SECONDS)


def _judge(name: str, facts: orders.Facts) -> list[Check]:
    no_fast_path = None if facts.has_fast_path else "not built, so the agents run on NumPy"
    rebuild = "`sudo apt-get install gcc python3-dev`, then reinstall slnc"
    return [
        checks.required("Mininet's programs", facts.programs_failure, "installed", name),
        checks.required("namespaces", facts.namespaces_failure, "allowed", name),
        checks.optional("fast path", no_fast_path, rebuild, machine=name),
        checks.optional("TUN (slnc0)", facts.tun_failure, "`sudo modprobe tun`", machine=name),
        checks.optional("link --bw", facts.shaping_failure, TBF_REMEDY, machine=name),
        checks.optional("link --loss", None, "", "by the agents", machine=name),
    ]


def _fit_for_trials(found: Survey) -> list[str]:
    by_identity: dict[str, str] = {}
    for name in found.logins:
        facts = found.facts.get(name)
        if facts is None or facts.programs_failure or facts.namespaces_failure:
            continue
        if (first := by_identity.setdefault(facts.identity, name)) != name:
            failure = f"it is the same machine as {first}; leave one of the two out"
            found.checks.append(checks.required("one name", failure, "", name))
    return list(by_identity.values())


async def _try_the_cables(lines: dict[str, DeputyLine], found: Survey) -> None:
    try:
        crossings = await trials.try_crossings(lines, found.addresses, found.mtu)
    except MachineLostError:
        found.checks += [checks.required("VXLAN", _FELL_SILENT, "", name) for name in lines if lines[name].lost]
        return
    except trials.NoDeviceError as error:
        failure = f"{error}; load VXLAN there with `sudo modprobe vxlan`"
        found.checks.append(checks.required("VXLAN", failure, "", error.machine))
        return
    for line in lines.values():
        found.checks += trials.judge(line, crossings, found.addresses, found.mtu)
    found.mtu = min(crossings.values())
