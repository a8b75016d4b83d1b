"""Finds out whether machines can hold one emulation together. It runs in the user's process, and leaves nothing.

Sends a few frames through VXLAN between every two machines, in both directions, to see what size gets through.
"""

import asyncio
import contextlib
import itertools
import secrets
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.cluster import requests, ssh
from slnc.controller.backends.mininet.cluster.connection import BEAT_SECONDS, MachineLostError, WorkerConnection
from slnc.controller.backends.mininet.cluster.login import Contact, contact
from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.backends.mininet.interfaces import VXLAN_PORT
from slnc.controller.backends.mininet.preflight import TBF_REMEDY, Check
from slnc.controller.emulation.framing import MIN_MTU
from slnc.controller.emulation.settings import LOCALHOST, Login
from slnc.controller.errors import EmulationError

_START_SECONDS = 12
_FELL_SILENT = "it stopped answering; check that it is up, and try again"

USUAL_MTU = 1500
VXLAN_BYTES = 50
# What VXLAN leaves of jumbo frames, of Ethernet and of common tunnels, over IPv4 and IPv6.
_LIKELY_MTUS = (8950, 8930, USUAL_MTU, 1450, 1430, 1410, 1400, 1370, 1350, 1300, 1230, 1210, 950, 526, MIN_MTU)
_ROUNDS, _ROUND_SECONDS = 25, 0.06  # long enough for ARP to ask twice
_IDENTIFIERS = 2**24
Addresses = Mapping[str, Mapping[str, str]]
Crossings = dict[tuple[str, str], int]


@dataclass
class Survey:
    """`mtu` is the largest that crosses between all machines, up to the one that was wanted."""

    mtu: int
    checks: list[Check] = field(default_factory=list)
    logins: dict[str, Login] = field(default_factory=dict)
    facts: dict[str, requests.Facts] = field(default_factory=dict)
    addresses: dict[str, dict[str, str]] = field(default_factory=dict)

    def require(self) -> None:
        failures = [check for check in self.checks if check["required"] and not check["ok"]]
        if failures:
            reasons = (f"cannot use {check['machine']}: {check['detail']}" for check in failures)
            raise EmulationError("\n".join(dict.fromkeys(reasons)))


def survey(choice: Choice, wanted_mtu: int = USUAL_MTU, to_the_end: bool = True) -> Survey:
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
    lines = {name: WorkerConnection(login) for name, login in found.logins.items()}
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


async def _describe(line: WorkerConnection, found: Survey, routines: list[asyncio.Task[None]]) -> None:
    name = line.login.machine
    with tempfile.TemporaryFile() as errors:
        await line.open(errors)
        with contextlib.suppress(EmulationError, TimeoutError):
            await asyncio.wait_for(line.order(requests.ReadClock()), _START_SECONDS)
            routines += map(asyncio.create_task, (_keep_talking(line), line.watch_for_silence()))
            found.facts[name] = await line.order(requests.Describe())
            found.checks += _judge(name, found.facts[name])
            return
        line.give_up("no answer")
        errors.seek(0)
        last_words = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    failure = f"slnc does not start there ({last_words}); run `slnc doctor` there" if last_words else _FELL_SILENT
    found.checks.append(preflight.required("slnc as root", failure, "", name))


async def _keep_talking(line: WorkerConnection) -> None:
    """While another machine is slow, this one's worker must not take the silence for the end."""
    with contextlib.suppress(MachineLostError):
        while True:
            await line.order(requests.ReadClock())
            await asyncio.sleep(BEAT_SECONDS)


def _judge(name: str, facts: requests.Facts) -> list[Check]:
    no_fast_path = None if facts.has_fast_path else "not built, so the agents run on NumPy"
    rebuild = "`sudo apt-get install gcc python3-dev`, then reinstall slnc"
    return [
        preflight.required("Mininet's programs", facts.programs_failure, "installed", name),
        preflight.required("namespaces", facts.namespaces_failure, "allowed", name),
        preflight.optional("fast path", no_fast_path, rebuild, machine=name),
        preflight.optional("TUN (slnc0)", facts.tun_failure, "`sudo modprobe tun`", machine=name),
        preflight.optional("link --bw", facts.shaping_failure, TBF_REMEDY, machine=name),
        preflight.optional("link --loss", None, "", "by the agents", machine=name),
    ]


def _fit_for_trials(found: Survey) -> list[str]:
    by_identity: dict[str, str] = {}
    for name in found.logins:
        facts = found.facts.get(name)
        if facts is None or facts.programs_failure or facts.namespaces_failure:
            continue
        if (first := by_identity.setdefault(facts.identity, name)) != name:
            failure = f"it is the same machine as {first}; leave one of the two out"
            found.checks.append(preflight.required("one name", failure, "", name))
    return list(by_identity.values())


async def _try_the_cables(lines: dict[str, WorkerConnection], found: Survey) -> None:
    try:
        crossings = await try_crossings(lines, found.addresses, found.mtu)
    except MachineLostError:
        found.checks += [preflight.required("VXLAN", _FELL_SILENT, "", name) for name in lines if lines[name].lost]
        return
    except NoDeviceError as error:
        failure = f"{error}; load VXLAN there with `sudo modprobe vxlan`"
        found.checks.append(preflight.required("VXLAN", failure, "", error.machine))
        return
    for line in lines.values():
        found.checks += judge(line, crossings, found.addresses, found.mtu)
    found.mtu = min(crossings.values())


class NoDeviceError(EmulationError):
    def __init__(self, machine: str, reason: str) -> None:
        super().__init__(reason)
        self.machine = machine


def fresh_identifiers(count: int) -> range:
    """At random, so that emulations which share machines need no agreement."""
    first = 1 + secrets.randbelow(_IDENTIFIERS - count - 1)
    return range(first, first + count)


async def try_crossings(lines: Mapping[str, WorkerConnection], addresses: Addresses, wanted_mtu: int) -> Crossings:
    """By sender and receiver: the largest MTU up to the wanted one that got through, or 0."""
    pairs = list(map(frozenset, itertools.combinations(lines, 2)))
    identifiers = dict(zip(pairs, fresh_identifiers(len(pairs)), strict=True))

    async def open_trials(name: str) -> None:
        peers = [peer for peer in lines if peer != name]
        tunnels = {peer: requests.Tunnel(addresses[name][peer], identifiers[frozenset((name, peer))]) for peer in peers}
        try:
            await lines[name].order(requests.OpenTrials(tunnels))
        except MachineLostError:
            raise
        except EmulationError as error:
            raise NoDeviceError(name, str(error).partition("; `")[0]) from None

    await asyncio.gather(*map(open_trials, lines))
    mtus = sorted({wanted_mtu, *(mtu for mtu in _LIKELY_MTUS if mtu < wanted_mtu)})
    crossings: Crossings = {}
    for _ in range(_ROUNDS):
        before, crossings = crossings, await _one_round(lines, mtus)
        if crossings == before and all(crossings.values()):
            break
    return crossings


async def _one_round(lines: Mapping[str, WorkerConnection], mtus: list[int]) -> Crossings:
    await asyncio.gather(*(line.order(requests.SendTrials(mtus)) for line in lines.values()))
    await asyncio.sleep(_ROUND_SECONDS)
    heard = await asyncio.gather(*(line.order(requests.ReadTrials()) for line in lines.values()))
    return {(sender, name): mtu for name, mtus in zip(lines, heard, strict=True) for sender, mtu in mtus.items()}


def judge(line: WorkerConnection, crossings: Crossings, addresses: Addresses, wanted_mtu: int) -> list[Check]:
    """Of the frames that were sent to this machine."""
    name = line.login.machine
    arrived = {sender: mtu for (sender, receiver), mtu in crossings.items() if receiver == name}
    if silent := [sender for sender, mtu in arrived.items() if not mtu]:
        address = addresses[silent[0]][name]
        allow = ssh.as_typed(
            line.login, f"sudo ufw allow from {addresses[name][silent[0]]} to any port {VXLAN_PORT} proto udp"
        )
        failure = (
            f"nothing from {', '.join(silent)} arrives at {address}, UDP port {VXLAN_PORT}; open the firewall, as with "
            f"`{allow}`, or give a better address, as in --machines {name}=ADDRESS"
        )
        return [preflight.required("VXLAN", failure, "", name)]
    mtu = min(arrived.values())
    enlarge = ssh.as_typed(line.login, f"sudo ip link set DEVICE mtu {wanted_mtu + VXLAN_BYTES}")
    too_small = f"edges that cross to it hold {mtu} bytes; use --mtu {mtu}, or run `{enlarge}` on every machine"
    is_refused = wanted_mtu > max(mtu, USUAL_MTU)
    return [
        preflight.required("VXLAN", None, f"arrives from {', '.join(arrived)}", name),
        preflight.required("MTU", too_small if is_refused else None, f"{mtu} on edges that cross", name),
    ]
