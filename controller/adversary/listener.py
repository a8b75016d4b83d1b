"""A live tap's process, and the requests that the user's process makes of it, in their order.

Its standard input is a socket to the user's process. If that goes away, the findings still reach the log.
"""

import contextlib
import json
import os
from collections import deque
from collections.abc import Mapping
from typing import Any

from msgspec import Struct

from slnc.controller.adversary.alignment import OverdueTimer
from slnc.controller.adversary.analyser import Analyser, Limits, Target
from slnc.controller.adversary.result import Snapshot, TapResult
from slnc.controller.backends import provider_of
from slnc.controller.emulation.backend import ROUNDS_TO_EMPTY
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.requests import ERRORS, TapSite
from slnc.controller.errors import EmulationError
from slnc.controller.plans.plan_file import from_document
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Request
from slnc.node_agent.protocol.wire import Received

LOG_VERSION = 1
_LARGE_READ = 256  # frames; after one, the next is due at once
_LEAST_WAITING_BYTES, _RECOVERED_BYTES = 2**25, 2**27
KEPT_FRAME_BYTES = 2**24
_READ_SECONDS, _ANALYSE_SECONDS, _LOG_SECONDS = 0.005, 0.05, 1.0
_WITNESS_SILENCE, _LONGEST_LINGER = 0.15, 2.0


class Prepare(Request[None], frozen=True):
    """`plan` is the document of a plan file."""

    plan: dict[str, Any]
    site: TapSite
    nodes: list[str]  # whose edges are among the tapped
    keeps_packets: bool = True


class Listen(Request[str | None], frozen=True):
    """`began` is the source's run and next generation, and `since` the time by which the log knows this tap.

    The reply says why the tap cannot write to the log folder, if it cannot.
    """

    began: tuple[int, int] | None
    since: float


class Peek(Request[Snapshot], frozen=True):
    """Any number of times."""


class GetFindings(Request[TapResult], frozen=True):
    """The reply's attachment holds the recovered packets as records, from the byte `offset` on."""

    offset: int


class HeardFrames(Struct, frozen=True):
    """Each of the `reads` has an edge, the date at which the tap read them, and frames. `forgotten` came before."""

    reads: list[tuple[str, float, list[bytes]]]
    forgotten: int


class TakeFrames(Request[HeardFrames], frozen=True):
    """Those of the tapped edges since the last time. It may also follow `Conclude`."""


class Conclude(Request[TapResult], frozen=True):
    """As `GetFindings`, for the last time."""

    offset: int = 0


TapRequest = Prepare | Listen | Peek | GetFindings | TakeFrames | Conclude


class _LatestFrames:
    """What `Tap.frames` has yet to give, up to `KEPT_FRAME_BYTES`."""

    def __init__(self) -> None:
        self._reads: deque[tuple[str, float, Received]] = deque()
        self._size = self._forgotten = 0

    def add(self, edge_id: str, date: float, received: Received) -> None:
        self._reads.append((edge_id, date, Received(received.frames.copy(), received.sizes.copy(), received.number)))
        self._size += received.frames.size
        while self._size > KEPT_FRAME_BYTES and len(self._reads) > 1:
            *_, oldest = self._reads.popleft()
            self._size -= oldest.frames.size
            self._forgotten += len(oldest.frames)

    def take(self) -> HeardFrames:
        reads = [(edge_id, date, received.as_bytes()) for edge_id, date, received in self._reads]
        heard = HeardFrames(reads, self._forgotten)
        self._reads.clear()
        self._size = self._forgotten = 0
        return heard


class _TapLog:
    """One tap's lines in taps.jsonl, which all taps of an emulation share. They tell their own by `since`.

    The file stays open, so a tap that outlives its emulation never writes into the next one's log.
    """

    def __init__(self, log_dir: str, since: float, target: Target) -> None:
        self._since = since
        self._fd = os.open(os.path.join(log_dir, "taps.jsonl"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        self._write("tap_start", since, target._asdict())

    def add(self, findings: TapResult, date: float) -> None:
        with contextlib.suppress(OSError):  # a full disk is no reason to stop listening
            self._write("attack", date, findings.summary)

    def close(self, findings: TapResult, until: float, date: float) -> None:
        self.add(findings, date)
        with contextlib.suppress(OSError):
            self._write("tap_end", until, {})
        os.close(self._fd)

    def _write(self, event: str, moment: float, details: Mapping[str, object]) -> None:
        line = {"version": LOG_VERSION, "time": moment, "event": event, "since": self._since, **details}
        # One write for each line, so that two taps' lines stay whole.
        os.write(self._fd, json.dumps(line).encode() + b"\n")


class Listener:
    def __init__(self, request: Prepare) -> None:
        self._plan, self._site = from_document(request.plan), request.site
        site, self._nodes = request.site, request.nodes
        self._recovered_bytes = _RECOVERED_BYTES if request.keeps_packets else 0
        self._code = code_format(self._plan, site.mtu, site.window, site.emulation)
        self._capture = provider_of(site.backend).open_capture(site, self._code.wire.frame_bytes)
        self._all_ports = range(len(site.tapped) + len(site.witnesses))
        self._tapped_ports = self._all_ports[: len(site.tapped)]
        self._witness_ports = self._all_ports[len(site.tapped) :]
        self._analyser: Analyser | None = None
        self._log: _TapLog | None = None
        self._analysed_at = self._logged_at = 0.0
        self._latest_frames = _LatestFrames() if request.keeps_packets else None
        self.has_concluded = False

    def listen(self, request: Listen) -> str | None:
        """Returns why it cannot log, if it cannot."""
        self._start_analysing(request.began)
        try:
            self._log = _TapLog(self._site.log_dir, request.since, Target(self._site.tapped, self._nodes))
        except OSError as error:
            return f"cannot write taps.jsonl in {self._site.log_dir}: {error.strerror}"
        return None

    def work_until_readable(self, fd: int) -> None:
        while not self._capture.wait(self._step(), fd):
            pass

    def peek(self) -> Snapshot:
        return self._caught_up().snapshot(cut_short=self._capture.is_lost)

    def findings(self, offset: int) -> rpc.Attached[TapResult]:
        analyser = self._caught_up()
        return rpc.Attached(analyser.findings(self._capture.is_lost), bytes(analyser.recovered.records[offset:]))

    def take_frames(self) -> HeardFrames:
        if not self.has_concluded:
            self._read_all()
        return self._latest_frames.take() if self._latest_frames else HeardFrames([], 0)

    def conclude(self, offset: int = 0) -> rpc.Attached[TapResult]:
        self.has_concluded = True
        analyser = self._analyser or self._start_analysing(None)
        for _ in range(ROUNDS_TO_EMPTY):
            self._read(analyser, self._tapped_ports)
        until = self._capture.date()
        self._wait_for_the_witnesses(analyser)
        findings = analyser.finish(cut_short=self._capture.is_lost)
        if self._log:
            self._log.close(findings, until, self._capture.date())
            self._log = None
        return rpc.Attached(findings, bytes(analyser.recovered.records[offset:]))

    def _read_all(self) -> Analyser:
        assert self._analyser
        for _ in range(ROUNDS_TO_EMPTY):
            if not self._read(self._analyser, self._all_ports):
                break
        return self._analyser

    def _caught_up(self) -> Analyser:
        """For someone who looks while it listens, and wants the latest generations too."""
        analyser = self._read_all()
        self._overdue_timer.look(self._capture.date())
        analyser.analyse()
        for stream in analyser.streams:
            stream.aligner.settle_what_is_complete()
        analyser.analyse()
        return analyser

    def _start_analysing(self, began: tuple[int, int] | None) -> Analyser:
        site = self._site
        self._capture.discard()  # what came before is not this tap's
        lanes = sum(map(self._plan.lanes.__getitem__, [*site.tapped, *site.witnesses]))
        two_windows = 2 * site.window * lanes * self._code.wire.frame_bytes
        limits = Limits(max(_LEAST_WAITING_BYTES, two_windows), self._recovered_bytes)
        self._analyser = Analyser(
            self._plan, self._code, Target(site.tapped, self._nodes), site.witnesses, limits, began
        )
        self._overdue_timer = OverdueTimer(self._analyser.forward.aligner, site.lag)
        return self._analyser

    def _step(self) -> float | None:
        """Returns how long to wait for the next; None for until more frames come."""
        if self._analyser is None:
            self._capture.discard()  # which also tells other machines that this is still here
            return None
        frames, now = self._read(self._analyser, self._all_ports), self._capture.date()
        if not frames or now - self._analysed_at > _ANALYSE_SECONDS:
            self._analyser.analyse()
            self._analysed_at = now
        if self._log and now - self._logged_at > _LOG_SECONDS:
            self._log.add(self._analyser.findings(cut_short=True), now)  # which it is, if no line follows
            self._logged_at = now
        if not frames:
            return None
        return 0.0 if frames > _LARGE_READ else _READ_SECONDS

    def _wait_for_the_witnesses(self, analyser: Analyser) -> None:
        """A slow edge of the source may still hold frames that go with tapped ones, and answers reach it last."""
        lag, silent_for = self._site.lag, 0.0
        started = self._capture.date()
        while any(stream.witnesses_lag for stream in analyser.streams):
            if self._read(analyser, self._witness_ports):
                silent_for = 0.0
            else:
                self._capture.wait(_READ_SECONDS)
                silent_for += _READ_SECONDS
            waited = self._capture.date() - started
            if silent_for > _WITNESS_SILENCE + lag or waited > _LONGEST_LINGER + lag:
                return
            analyser.analyse()

    def _read(self, analyser: Analyser, ports: range) -> int:
        frames = 0
        for port, received in self._capture.read(ports):
            analyser.hear(port, received, self._code.wire)
            frames += len(received.frames)
            if self._latest_frames and port in self._tapped_ports:
                self._latest_frames.add(self._site.tapped[port], self._capture.date(), received)
        analyser.missed = sum(self._capture.overflows[port] for port in self._tapped_ports)
        return frames


class _Process:
    def __init__(self) -> None:
        self._server = rpc.BlockingServer(TapRequest, self._handle, fd=0, errors=ERRORS)
        self._listener: Listener | None = None

    def run(self) -> None:
        try:
            while True:
                if self._listener and not self._listener.has_concluded:
                    self._listener.work_until_readable(self._server.fd)
                self._server.serve()
        except (EOFError, ConnectionError):
            if self._listener and not self._listener.has_concluded:
                self._listener.conclude()

    def _handle(self, request: TapRequest, _: rpc.Call) -> object:
        if isinstance(request, Prepare):
            try:
                self._listener = Listener(request)
            except (OSError, EmulationError) as error:
                raise EmulationError(f"cannot tap: {error}") from None
            return None
        assert self._listener
        if isinstance(request, Listen):
            return self._listener.listen(request)
        if isinstance(request, Peek):
            return self._listener.peek()
        if isinstance(request, GetFindings):
            return self._listener.findings(request.offset)
        if isinstance(request, TakeFrames):
            return self._listener.take_frames()
        return self._listener.conclude(request.offset)


if __name__ == "__main__":
    _Process().run()
    os._exit(0)  # the user's process is waiting, and unmapping the rings one by one is slow
