"""The requests that give the source something to send, and the wait for it to arrive."""

import asyncio
import contextlib
import itertools
import math

from slnc.controller.emulation import requests
from slnc.controller.emulation.capture_files import timed_records
from slnc.controller.emulation.daemon.agent import AgentUnavailableError
from slnc.controller.emulation.daemon.file_transfer import STALL_SECONDS, Transfer, take_version
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.settings import MAX_MBIT, MIN_MBIT
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.progress import Progress, silent
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.blocks import MAX_PACKET_BYTES

_LONGEST_NAP = 1.0  # so that the user hears of progress
_POLL_SECONDS = 0.004
_LEFT_BEHIND_SECONDS = 0.5  # how long a sink that the source has given up on may take to catch up


class Traffic:
    def __init__(self, supervisor: Supervisor) -> None:
        self._supervisor, self._source = supervisor, supervisor.source
        self._streams = itertools.count(1)
        self._transfers: set[Transfer] = set()
        self._now = supervisor.backend.now
        self._jobs: dict[asyncio.Task[None], requests.SendFile | requests.Replay] = {}
        self._jobs_may_fail = False

    async def send_packets(self, records: bytes) -> None:
        give_up_at = self._now() + STALL_SECONDS
        await self._supervisor.source_is_back()
        while records:
            outcome = await self._source.call_in_time(messages.Accept, records)
            if outcome == "accepted":
                return
            if outcome == "malformed":
                raise InputError(f"a packet has a pcap link type, and from 1 to {MAX_PACKET_BYTES} bytes")
            if self._now() > give_up_at:
                raise EmulationError(f"the source's backlog is full; {self._why_stuck()}")
            await asyncio.sleep(2 * _POLL_SECONDS)

    async def send_file(self, path: str, progress: Progress) -> dict[str, str]:
        version, digests = await take_version(path, progress)
        stream = next(self._streams)
        async with self._source.machine.files.lent(version, stream, progress) as readable:
            transfer = Transfer(self._supervisor, stream, readable, digests)
            self._transfers.add(transfer)
            try:
                return await transfer.run(progress)
            finally:
                await asyncio.shield(self._close(transfer))

    async def replay(self, request: requests.Replay, progress: Progress) -> tuple[int, str | None]:
        """Returns how many packets the source accepted, and why not all."""
        started, accepted = self._now(), 0
        for due, records in timed_records(request.path, request.realtime):
            while (early_by := started + due - self._now()) > 0:
                progress("replaying", accepted, request.packets)
                await asyncio.sleep(min(early_by, _LONGEST_NAP))
            try:
                await self.send_packets(records.data)
            except EmulationError as error:
                return accepted, str(error)
            accepted += records.packets
            progress("replaying", accepted, request.packets)
        return accepted, None

    def start_job(self, job: requests.SendFile | requests.Replay) -> None:
        self._jobs[asyncio.create_task(self._run_job(job))] = job

    def stop_jobs(self) -> None:
        """A file goes on until the emulation ends. From now on it may well not be finished, which is no failure."""
        self._jobs_may_fail = True
        for task, job in self._jobs.items():
            if isinstance(job, requests.Replay):
                task.cancel()

    async def set_rate(self, mbit: float, size: int) -> None:
        if not ((mbit == 0 or MIN_MBIT <= mbit <= MAX_MBIT) and 1 <= size <= MAX_PACKET_BYTES):
            raise InputError(
                f"traffic needs 0, or {MIN_MBIT:g} to {MAX_MBIT:g} Mbit/s, in packets of 1 to {MAX_PACKET_BYTES}"
            )
        await self._supervisor.source_is_back()
        request = messages.Generate(mbit, size)
        await self._source.call(request)
        self._supervisor.traffic = request
        self._supervisor.accounts.traffic_set(mbit)
        self._supervisor.events.add("traffic", mbit=mbit, size=size)

    def stop_generating(self) -> None:
        self._supervisor.traffic = messages.Generate(mbit=0, size=1)
        self._source.notify(self._supervisor.traffic)
        self._supervisor.accounts.traffic_set(0)

    async def close(self) -> None:
        for task in self._jobs:
            task.cancel()
        await asyncio.gather(*map(self._close, list(self._transfers)))

    async def flush(self, timeout: float, progress: Progress) -> str | None:
        """Wait until every sink has dealt with all accepted packets, for as long as that goes forward.

        Returns what it gave up on, if anything.
        """
        latest: messages.Outstanding | None = None
        least, most_backlog = (math.inf, math.inf, math.inf), 1
        progressed_at = self._now()
        while True:
            with contextlib.suppress(AgentUnavailableError):
                latest = await self._source.call(messages.GetOutstanding())
            now, limit = self._now(), timeout
            if latest:
                left = latest.backlog_bytes, latest.in_flight, sum(latest.behind)
                if not any(left):
                    return None
                if left < least:
                    least, progressed_at = left, now
                if not latest.in_flight and (self._supervisor.mode.rate == 0 or not latest.backlog_bytes):
                    limit = min(timeout, _LEFT_BEHIND_SECONDS if any(latest.behind) else 0)
                most_backlog = max(most_backlog, latest.backlog_bytes)
                if any(latest.behind):
                    limit += self._supervisor.network_parameters.lag
            if now - progressed_at >= limit:
                return self._given_up_on(latest)
            progress("delivering", most_backlog - (latest.backlog_bytes if latest else 0), most_backlog)
            await self._supervisor.pause(_POLL_SECONDS, now - progressed_at, limit)

    async def _run_job(self, job: requests.SendFile | requests.Replay) -> None:
        failure = None
        try:
            if isinstance(job, requests.SendFile):
                await self.send_file(job.path, silent)
            else:
                _, failure = await self.replay(job, silent)
        except (EmulationError, InputError) as error:
            failure = str(error)
        if failure and not self._jobs_may_fail:
            self._supervisor.events.add("send_failed", error=failure)

    def _given_up_on(self, latest: messages.Outstanding | None) -> str:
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
        if lost := [machine.name for machine in self._supervisor.machines if machine.lost]:
            return f"the machine {lost[0]} was lost, and `slnc status` shows what still works"
        if self._supervisor.mode.rate == 0:
            return "the rate is 0, so switch to a rate from 1"
        return "a sink is not taking frames, and `slnc status` shows why"
