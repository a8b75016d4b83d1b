"""The kernel's part of a link: its bandwidth, and whether it is up. All else is the agents' link model.

A user's own shaper is read as the kernel has it, so that it can be put back byte for byte.
"""

import contextlib
import functools
import struct
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from slnc.controller.backends.mininet import netlink
from slnc.controller.backends.mininet.interfaces import is_up, set_up
from slnc.controller.backends.mininet.netlink import TrafficControl, attribute
from slnc.controller.backends.mininet.preflight import TBF_REMEDY
from slnc.controller.backends.mininet.processes import on_hosts
from slnc.controller.backends.mininet.setup import FoundInterface, Shaper
from slnc.controller.errors import EmulationError
from slnc.node_agent.roles.link_model import BURST_SECONDS, LEAST_BURST_FRAMES

_QUEUE_FRAMES = 20_000  # above any window, so that the kernel delays frames and never drops them
_UNLIMITED_MBIT = 100_000
_DRAIN_SECONDS, _POLL_SECONDS = 1.0, 0.002

# From the kernel's pkt_sched.h.
_ROOT, _ETHERNET, _MOST_32_BITS = 0xFFFFFFFF, 1, 2**32 - 1
_PARAMETERS, _TBF_RATE, _TBF_BURST, _HTB_RATE, _HTB_CEILING = 1, 4, 6, 6, 7
_RATE = "xB6xI"  # tc_ratespec: the link layer, and bytes a second
_TBF, _HTB = struct.Struct(f"={_RATE}12xI8x"), struct.Struct(f"={_RATE}{_RATE}III8x")
_NETEM, _QUEUE_LENGTH = struct.Struct("=I4xI8xI"), struct.Struct("=28xI")
_TICKS_A_SECOND = 10**9 / 64


class Change(NamedTuple):
    """Of one interface. None leaves a setting alone, and a bandwidth of 0 lifts the limit."""

    host_pid: int
    interface: str
    mbit: float | None = None
    up: bool | None = None
    found: FoundInterface = FoundInterface()


class _Entry(NamedTuple):
    """A queueing discipline or one of its classes. `queued` counts frames."""

    kind: str
    handle: int
    parent: int
    options: bytes
    queued: int


def apply(changes: Sequence[Change], frame_bytes: int) -> None:
    """The kernel drops what is sent while it adds or removes a discipline, so hold the frames back meanwhile."""
    on_hosts((change.host_pid, functools.partial(_change, change, frame_bytes)) for change in changes)
    # A queue is thrown away with its discipline, so a lifted limit goes only once it has let all its frames out.
    deadline = time.monotonic() + _DRAIN_SECONDS
    lifted = [change for change in changes if change.mbit == 0 and not change.found.shaper]
    on_hosts((change.host_pid, functools.partial(_remove_when_empty, change, deadline)) for change in lifted)


def restore(interfaces: Sequence[Change]) -> None:
    """Make each as it was `found`. One whose host has gone is passed over."""
    for each in interfaces:
        with contextlib.suppress(OSError, EmulationError):
            on_hosts([(each.host_pid, functools.partial(_restore, each))])


def inspect(interface: str) -> FoundInterface:
    """What the user has set up on an interface. Call it on that interface's host."""
    with _Shapers(interface) as kernel:
        disciplines = [
            each for each in kernel.entries(netlink.GET_QDISC) if each.handle
        ]  # the kernel's default has none
        classes = [each for each in kernel.entries(netlink.GET_CLASS) if each.kind == "htb"]
    root = next((each for each in disciplines if each.parent == _ROOT), None)
    netem = next((each for each in disciplines if each.kind == "netem"), None)
    delay, loss, jitter = _NETEM.unpack_from(netem.options) if netem else (0, 0, 0)

    shaper = None
    if root and root.kind == "tbf":
        shaper = _as_a_shaper(root)
    elif root and root.kind == "htb" and len(classes) == 1:
        shaper = _as_a_shaper(classes[0])
    is_netem_alone = netem is not None and disciplines == [netem]
    return FoundInterface(
        up=is_up(interface),
        shaper=shaper,
        parent_for_tbf=netem.handle | 1 if netem and is_netem_alone else _ROOT,
        unknown_discipline=root.kind if root and not (shaper or is_netem_alone) else None,
        delay=round(1000 * delay / _TICKS_A_SECOND, 3),
        jitter=round(1000 * jitter / _TICKS_A_SECOND, 3),
        loss=round(100 * loss / _MOST_32_BITS, 6),
    )


def _change(change: Change, frame_bytes: int) -> None:
    if change.mbit is not None:
        rate = round((change.mbit or _UNLIMITED_MBIT) * 1e6 / 8)
        burst = max(LEAST_BURST_FRAMES * frame_bytes, round(rate * BURST_SECONDS))
        shaper = change.found.shaper or Shaper("tbf", handle=0, parent=change.found.parent_for_tbf)
        options = _htb_options(rate, burst) if shaper.kind == "htb" else _tbf_options(rate, burst, frame_bytes)
        with _Shapers(change.interface) as kernel:
            kernel.set(shaper, options)
    if change.up is not None:
        set_up(change.interface, change.up)


def _remove_when_empty(change: Change, deadline: float) -> None:
    with _Shapers(change.interface) as kernel:
        while any(each.queued for each in kernel.entries(netlink.GET_QDISC) if each.kind == "tbf"):
            if time.monotonic() > deadline:
                return  # it stays, and limits nothing
            time.sleep(_POLL_SECONDS)
        kernel.remove_tbf(change.found.parent_for_tbf)


def _restore(change: Change) -> None:
    found = change.found
    with _Shapers(change.interface) as kernel:
        if found.shaper:
            kernel.set(found.shaper, found.shaper.options)
        elif not found.unknown_discipline:
            kernel.remove_tbf(found.parent_for_tbf)
    set_up(change.interface, found.up)


def _as_a_shaper(entry: _Entry) -> Shaper:
    attributes = netlink.attributes_of(entry.options)
    if entry.kind == "htb":
        _, _, _, rate, *_ = _HTB.unpack(attributes[_PARAMETERS])  # its ceiling
        long_rate = attributes.get(_HTB_CEILING)
    else:
        _, rate, _ = _TBF.unpack(attributes[_PARAMETERS])
        long_rate = attributes.get(_TBF_RATE)
    rate = struct.unpack("=Q", long_rate)[0] if long_rate else rate
    return Shaper(entry.kind, entry.handle, entry.parent, entry.options, mbit=8 * rate / 1e6)


def _tbf_options(rate: int, burst: int, frame_bytes: int) -> bytes:
    parameters = _TBF.pack(_ETHERNET, min(rate, _MOST_32_BITS), _QUEUE_FRAMES * frame_bytes)
    return b"".join(
        [
            attribute(_PARAMETERS, parameters),
            attribute(_TBF_RATE, struct.pack("=Q", rate)),
            attribute(_TBF_BURST, struct.pack("=I", burst)),
        ]
    )


def _htb_options(rate: int, burst: int) -> bytes:
    short_rate, ticks = min(rate, _MOST_32_BITS), round(burst / rate * _TICKS_A_SECOND)
    parameters = _HTB.pack(_ETHERNET, short_rate, _ETHERNET, short_rate, ticks, ticks, burst)
    long_rates = (attribute(kind, struct.pack("=Q", rate)) for kind in (_HTB_RATE, _HTB_CEILING))
    return b"".join([attribute(_PARAMETERS, parameters), *long_rates])


class _Shapers(TrafficControl):
    def set(self, shaper: Shaper, options: bytes) -> None:
        request = netlink.NEW_CLASS if shaper.kind == "htb" else netlink.NEW_QDISC
        body = netlink.kind_and_options(shaper.kind, options)
        try:
            self.change(request, netlink.CREATE | netlink.REPLACE, shaper.handle, shaper.parent, body)
        except FileNotFoundError:
            raise EmulationError(f"this kernel has no tbf to limit a bandwidth; mend it with {TBF_REMEDY}") from None

    def remove_tbf(self, parent: int) -> None:
        if any((each.kind, each.parent) == ("tbf", parent) for each in self.entries(netlink.GET_QDISC)):
            self.change(netlink.DELETE_QDISC, 0, handle=0, parent=parent)

    def entries(self, request: int) -> Iterator[_Entry]:
        for handle, parent, attributes in self.listing(request):
            (queued,) = _QUEUE_LENGTH.unpack_from(attributes[netlink.STATISTICS])
            kind = attributes[netlink.KIND].rstrip(b"\0").decode()
            yield _Entry(kind, handle, parent, attributes.get(netlink.OPTIONS, b""), queued)
