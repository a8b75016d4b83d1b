"""Sends a few frames through VXLAN between every two machines, in both directions, to see what size gets through."""

import asyncio
import itertools
import secrets
from collections.abc import Mapping

from ...errors import EmulationError
from ..control.framing import MIN_MTU
from ..fabric.interfaces import VXLAN_PORT
from . import checks, orders, ssh
from .checks import Check
from .deputy_line import DeputyLine, MachineLostError

USUAL_MTU = 1500
VXLAN_BYTES = 50
# What VXLAN leaves of jumbo frames, of Ethernet and of common tunnels, over IPv4 and IPv6.
_LIKELY_MTUS = (8950, 8930, USUAL_MTU, 1450, 1430, 1410, 1400, 1370, 1350, 1300, 1230, 1210, 950, 526, MIN_MTU)
_ROUNDS, _ROUND_SECONDS = 25, 0.06  # long enough for ARP to ask twice
_IDENTIFIERS = 2**24

Addresses = Mapping[str, Mapping[str, str]]
Crossings = dict[tuple[str, str], int]


class NoDeviceError(EmulationError):
    def __init__(self, machine: str, reason: str) -> None:
        super().__init__(reason)
        self.machine = machine


def fresh_identifiers(count: int) -> range:
    """At random, so that emulations which share machines need no agreement."""
    first = 1 + secrets.randbelow(_IDENTIFIERS - count - 1)
    return range(first, first + count)


async def try_crossings(lines: Mapping[str, DeputyLine], addresses: Addresses, wanted_mtu: int) -> Crossings:
    """By sender and receiver: the largest MTU up to the wanted one that got through, or 0."""
    pairs = list(map(frozenset, itertools.combinations(lines, 2)))
    identifiers = dict(zip(pairs, fresh_identifiers(len(pairs)), strict=True))

    async def open_trials(name: str) -> None:
        peers = [peer for peer in lines if peer != name]
        tunnels = {peer: orders.Tunnel(addresses[name][peer], identifiers[frozenset((name, peer))]) for peer in peers}
        try:
            await lines[name].order(orders.OpenTrials(tunnels))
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


async def _one_round(lines: Mapping[str, DeputyLine], mtus: list[int]) -> Crossings:
    await asyncio.gather(*(line.order(orders.SendTrials(mtus)) for line in lines.values()))
    await asyncio.sleep(_ROUND_SECONDS)
    heard = await asyncio.gather(*(line.order(orders.ReadTrials()) for line in lines.values()))
    return {(sender, name): mtu for name, mtus in zip(lines, heard, strict=True) for sender, mtu in mtus.items()}


def judge(line: DeputyLine, crossings: Crossings, addresses: Addresses, wanted_mtu: int) -> list[Check]:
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
        return [checks.required("VXLAN", failure, "", name)]
    mtu = min(arrived.values())
    enlarge = ssh.as_typed(line.login, f"sudo ip link set DEVICE mtu {wanted_mtu + VXLAN_BYTES}")
    too_small = f"edges that cross to it hold {mtu} bytes; use --mtu {mtu}, or run `{enlarge}` on every machine"
    is_refused = wanted_mtu > max(mtu, USUAL_MTU)
    return [
        checks.required("VXLAN", None, f"arrives from {', '.join(arrived)}", name),
        checks.required("MTU", too_small if is_refused else None, f"{mtu} on edges that cross", name),
    ]
