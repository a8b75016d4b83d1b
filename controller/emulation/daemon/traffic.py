"""The requests that give the source something to send, and the wait for it to arrive."""

import asyncio
import contextlib
import itertools
import math
import time

from ....node_agent.protocol import orders
from ....node_agent.protocol.records import MAX_PACKET_BYTES
from ...errors import EmulationError, InputError
from ...progress import Progress
from ..control.settings import MAX_MBIT, MIN_MBIT
from .agent import AgentUnavailableError
from .supervisor import Supervisor
from .transfer import STALL_SECONDS, Transfer, take_version

_POLL_SECONDS = 0.004
_LEFT_BEHIND_SECONDS = 0.5  # how long a sink that the source has given up on may take to catch up


class Traffic:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._source = supervisor, supervisor.source
        self._streams = itertools.count(1)
        self._transfers: set[Transfer] = set()

    async def send_packets(self, records: bytes) -> None:
        give_up_at = time.monotonic() + STALL_SECONDS
        await self._supervisor.source_is_back()
        while records:
            outcome = await self._source.ask_in_time(orders.Accept, records)
            if outcome == "accepted":
                return
            if outcome == "malformed":
                raise InputError(f"a packet has a pcap link type, and from 1 to {MAX_PACKET_BYTES} bytes")
            if time.monotonic() > give_up_at:
                raise EmulationError(f"the source's backlog is full; {self._why_stuck()}")
            await asyncio.sleep(2 * _POLL_SECONDS)

    async def send_file(self, path: str, progress: Progress) -> dict[str, str]:
        version, digests = await take_version(path, progress)
        stream = next(self._streams)
        async with self._source.site.files.lent(version, stream, progress) as readable:
            transfer = Transfer(self._supervisor, stream, readable, digests)
            self._transfers.add(transfer)
            try:
                return await transfer.run(progress)
            finally:
                await asyncio.shield(self._close(transfer))

    async def set_rate(self, mbit: float, size: int) -> None:
        if not ((mbit == 0 or MIN_MBIT <= mbit <= MAX_MBIT) and 1 <= size <= MAX_PACKET_BYTES):
            raise InputError(
                f"traffic needs 0, or {MIN_MBIT:g} to {MAX_MBIT:g} Mbit/s, in packets of 1 to {MAX_PACKET_BYTES}"
            )
        await self._supervisor.source_is_back()
        order = orders.Generate(mbit, size)
        await self._source.ask(order)
        self._supervisor.traffic = order
        self._supervisor.accounts.traffic_set(mbit)
        self._supervisor.events.add("traffic", mbit=mbit, size=size)

    def stop_generating(self) -> None:
        self._supervisor.traffic = orders.Generate(mbit=0, size=1)
        self._source.tell(self._supervisor.traffic)
        self._supervisor.accounts.traffic_set(0)

    async def close_files(self) -> None:
        await asyncio.gather(*map(self._close, list(self._transfers)))

    async def flush(self, patience: float, progress: Progress) -> str | None:
        """Wait until every sink has dealt with all accepted packets, for as long as that goes forward.

        Returns what it gave up on, if anything.
        """
        latest: orders.Outstanding | None = None
        least, most_backlog = (math.inf, math.inf, math.inf), 1
        progressed_at = time.monotonic()
        while True:
            with contextlib.suppress(AgentUnavailableError):
                latest = await self._source.ask(orders.GetOutstanding())
            now, limit = time.monotonic(), patience
            if latest:
                left = latest.backlog_bytes, latest.in_flight, sum(latest.behind)
                if not any(left):
                    return None
                if left < least:
                    least, progressed_at = left, now
                if not latest.in_flight and (self._supervisor.mode.rate == 0 or not latest.backlog_bytes):
                    limit = min(patience, _LEFT_BEHIND_SECONDS if any(latest.behind) else 0)
                most_backlog = max(most_backlog, latest.backlog_bytes)
                if any(latest.behind):
                    limit += self._supervisor.conditions.lag
            if now - progressed_at >= limit:
                return self._given_up_on(latest)
            progress("delivering", most_backlog - (latest.backlog_bytes if latest else 0), most_backlog)
            await asyncio.sleep(_POLL_SECONDS)

    def _given_up_on(self, latest: orders.Outstanding | None) -> str:
        accounts = self._supervisor.accounts.by_sink()
        behind = latest.behind if latest else [1] * len(accounts)
        unsent = next(iter(accounts.values()))["undelivered"].get("unsent", 0)
        parts = [f"{unsent:,} bytes that the source still holds"] if unsent else []
        for (sink, account), generations in zip(accounts.items(), behind, strict=True):
            if generations:
                parts.append(f'{account["undelivered"].get("network", 0):,} bytes that have not reached "{sink}"')
        return f"{', '.join(parts) or 'the last packets'}; {self._why_stuck()}"

    async def _close(self, transfer: Transfer) -> None:
        await transfer.close()
        self._transfers.discard(transfer)

    def _why_stuck(self) -> str:
        if lost := [site.name for site in self._supervisor.machines if site.lost]:
            return f"the machine {lost[0]} was lost, and `slnc status` shows what still works"
        if self._supervisor.mode.rate == 0:
            return "the rate is 0, so switch to a rate from 1"
        return "a sink is not taking frames, and `slnc status` shows why"
