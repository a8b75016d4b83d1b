"""Finds out whether machines can hold one emulation together. It runs in the user's process, and leaves nothing.

It logs in to each, asks a worker what the machine can do, and sends a few frames through VXLAN between every two of
them, in both directions, to see what size gets through.
"""

import asyncio
import contextlib
import itertools
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.cluster import requests, ssh
from slnc.controller.backends.mininet.cluster.connection import BEAT_SECONDS, MachineLostError, WorkerConnection
from slnc.controller.backends.mininet.cluster.login import LoginResult, log_in
from slnc.controller.backends.mininet.cluster.placement import Choice
from slnc.controller.backends.mininet.interfaces import VXLAN_PORT, fresh_identifiers
from slnc.controller.backends.mininet.preflight import TBF_REMEDY, Check
from slnc.controller.backends.mininet.setup import Login
from slnc.controller.emulation.framing import MIN_MTU
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.errors import EmulationError

_START_SECONDS = 12
_FELL_SILENT = "it stopped answering; check that it is up, and try again"

USUAL_MTU = 1500
VXLAN_BYTES = 50
# What VXLAN leaves of jumbo frames, of Ethernet and of common tunnels, over IPv4 and IPv6.
_LIKELY_MTUS = (8950, 8930, USUAL_MTU, 1450, 1430, 1410, 1400, 1370, 1350, 1300, 1230, 1210, 950, 526, MIN_MTU)
_ROUNDS, _ROUND_SECONDS = 25, 0.06  # long enough for ARP to ask twice
Addresses = Mapping[str, Mapping[str, str]]
Crossings = dict[tuple[str, str], int]


@dataclass
class Preflight:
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


def check_machines(choice: Choice, wanted_mtu: int = USUAL_MTU, to_the_end: bool = True) -> Preflight:
    """Unless `to_the_end`, a failed login stops it."""
    found = Preflight(wanted_mtu)
    with ThreadPoolExecutor(len(choice.names)) as threads:
        logins = [Login(name, choice.ssh_config) for name in choice.names]
        results = dict(zip(choice.names, threads.map(log_in, logins), strict=True))
        found.checks = [check for each in results.values() for check in each.checks]
        found.logins = {name: each.login for name, each in results.items() if each.login}
        found.addresses = _addresses(choice, results)
        if to_the_end or len(found.logins) == len(logins):
            threads.submit(
                asyncio.run, _ask_the_workers(found, to_the_end)
            ).result()  # the caller's thread may have a loop
    found.checks.sort(key=lambda check: choice.names.index(check["machine"]))
    return found


def _addresses(choice: Choice, results: dict[str, LoginResult]) -> dict[str, dict[str, str]]:
    """A machine is where ssh reached it, and this one is where that machine saw ssh come from."""

    def address(name: str, seen_from: str) -> str:
        by_ssh = results[seen_from].controller_address if name == LOCALHOST else results[name].own_address
        return choice.addresses.get(name, by_ssh)

    return {one: {other: address(other, one) for other in results if other != one} for one in results}


async def _ask_the_workers(found: Preflight, to_the_end: bool) -> None:
    workers = {name: WorkerConnection(login) for name, login in found.logins.items()}
    routines: list[asyncio.Task[None]] = []
    try:
        await asyncio.gather(*(_describe(worker, found, routines) for worker in workers.values()))
        fit = _fit_for_tunnels(found)
        if len(fit) > 1 and (to_the_end or len(fit) == len(workers)):
            await _try_the_cables({name: workers[name] for name in fit}, found)
    finally:
        for routine in routines:
            routine.cancel()
        await asyncio.gather(*(worker.close() for worker in workers.values()))


async def _describe(worker: WorkerConnection, found: Preflight, routines: list[asyncio.Task[None]]) -> None:
    name = worker.login.machine
    with tempfile.TemporaryFile() as errors:
        await worker.open(errors)
        with contextlib.suppress(EmulationError, TimeoutError):
            await asyncio.wait_for(worker.call(requests.ReadClock()), _START_SECONDS)
            routines += map(asyncio.create_task, (_keep_talking(worker), worker.watch_for_silence()))
            found.facts[name] = await worker.call(requests.Describe())
            found.checks += _judge(name, found.facts[name])
            return
        worker.give_up("no answer")
        errors.seek(0)
        last_words = errors.read().decode(errors="replace").strip().rpartition("\n")[2]
    failure = f"slnc does not start there ({last_words}); run `slnc doctor` there" if last_words else _FELL_SILENT
    found.checks.append(preflight.required("slnc as root", failure, "", name))


async def _keep_talking(worker: WorkerConnection) -> None:
    """While another machine is slow, this one's worker must not take the silence for the end."""
    with contextlib.suppress(MachineLostError):
        while True:
            await worker.call(requests.ReadClock())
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


def _fit_for_tunnels(found: Preflight) -> list[str]:
    by_identity: dict[str, str] = {}
    for name in found.logins:
        facts = found.facts.get(name)
        if facts is None or facts.programs_failure or facts.namespaces_failure:
            continue
        if (first := by_identity.setdefault(facts.identity, name)) != name:
            failure = f"it is the same machine as {first}; leave one of the two out"
            found.checks.append(preflight.required("one name", failure, "", name))
    return list(by_identity.values())


async def _try_the_cables(workers: dict[str, WorkerConnection], found: Preflight) -> None:
    try:
        crossings = await try_crossings(workers, found.addresses, found.mtu)
    except MachineLostError:
        found.checks += [preflight.required("VXLAN", _FELL_SILENT, "", name) for name in workers if workers[name].lost]
        return
    except NoDeviceError as error:
        failure = f"{error}; load VXLAN there with `sudo modprobe vxlan`"
        found.checks.append(preflight.required("VXLAN", failure, "", error.machine))
        return
    for worker in workers.values():
        found.checks += judge(worker, crossings, found.addresses, found.mtu)
    found.mtu = min(crossings.values())


class NoDeviceError(EmulationError):
    def __init__(self, machine: str, reason: str) -> None:
        super().__init__(reason)
        self.machine = machine


async def try_crossings(workers: Mapping[str, WorkerConnection], addresses: Addresses, wanted_mtu: int) -> Crossings:
    """By sender and receiver: the largest MTU up to the wanted one that got through, or 0."""
    pairs = list(map(frozenset, itertools.combinations(workers, 2)))
    identifiers = dict(zip(pairs, fresh_identifiers(len(pairs)), strict=True))

    async def open_tunnels(name: str) -> None:
        peers = [peer for peer in workers if peer != name]
        tunnels = {peer: requests.Tunnel(addresses[name][peer], identifiers[frozenset((name, peer))]) for peer in peers}
        try:
            await workers[name].call(requests.OpenTunnels(tunnels))
        except MachineLostError:
            raise
        except EmulationError as error:
            raise NoDeviceError(name, str(error).partition("; `")[0]) from None

    await asyncio.gather(*map(open_tunnels, workers))
    mtus = sorted({wanted_mtu, *(mtu for mtu in _LIKELY_MTUS if mtu < wanted_mtu)})
    crossings: Crossings = {}
    for _ in range(_ROUNDS):
        before, crossings = crossings, await _one_round(workers, mtus)
        if crossings == before and all(crossings.values()):
            break
    return crossings


async def _one_round(workers: Mapping[str, WorkerConnection], mtus: list[int]) -> Crossings:
    await asyncio.gather(*(worker.call(requests.SendTestFrames(mtus)) for worker in workers.values()))
    await asyncio.sleep(_ROUND_SECONDS)
    heard = await asyncio.gather(*(worker.call(requests.ReadTestFrames()) for worker in workers.values()))
    return {(sender, name): mtu for name, mtus in zip(workers, heard, strict=True) for sender, mtu in mtus.items()}


def judge(worker: WorkerConnection, crossings: Crossings, addresses: Addresses, wanted_mtu: int) -> list[Check]:
    """Of the frames that were sent to this machine."""
    name = worker.login.machine
    arrived = {sender: mtu for (sender, receiver), mtu in crossings.items() if receiver == name}
    if silent := [sender for sender, mtu in arrived.items() if not mtu]:
        address = addresses[silent[0]][name]
        allow = ssh.as_typed(
            worker.login, f"sudo ufw allow from {addresses[name][silent[0]]} to any port {VXLAN_PORT} proto udp"
        )
        failure = (
            f"nothing from {', '.join(silent)} arrives at {address}, UDP port {VXLAN_PORT}; open the firewall, as with "
            f"`{allow}`, or give a better address, as in --machines {name}=ADDRESS"
        )
        return [preflight.required("VXLAN", failure, "", name)]
    mtu = min(arrived.values())
    enlarge = ssh.as_typed(worker.login, f"sudo ip link set DEVICE mtu {wanted_mtu + VXLAN_BYTES}")
    too_small = f"edges that cross to it hold {mtu} bytes; use --mtu {mtu}, or run `{enlarge}` on every machine"
    is_refused = wanted_mtu > max(mtu, USUAL_MTU)
    return [
        preflight.required("VXLAN", None, f"arrives from {', '.join(arrived)}", name),
        preflight.required("MTU", too_small if is_refused else None, f"{mtu} on edges that cross", name),
    ]
