"""What the user's process tells a live tap's listener, in this order.

A live tap's process. It hears edges as a wire would, and shares nothing with the agents beside it.

Its standard input is a socket to the user's process. If that goes away, the findings still reach the log.
"""

import contextlib
import json
import os
import socket
import time
from collections.abc import Mapping, Sequence
from typing import Any

from slnc.controller.adversary.alignment import OverdueTimer
from slnc.controller.adversary.analyser import Analyser, Limits, Target
from slnc.controller.adversary.result import Snapshot, TapResult
from slnc.controller.backends.mininet.capture import ROUNDS_TO_EMPTY, LocalCapture
from slnc.controller.backends.mininet.cluster.capture import RemoteCapture
from slnc.controller.backends.mininet.processes import allow_many_files
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.requests import Answer, Failure, Probe, TapSite
from slnc.controller.errors import EmulationError
from slnc.controller.plans.plan_file import from_document
from slnc.node_agent.linux.poller import Poller, Wakeup
from slnc.node_agent.linux.process import end_with_parent
from slnc.node_agent.protocol import rpc
from slnc.node_agent.protocol.rpc import Question

LOG_VERSION = 1
_LARGE_READ = 256  # frames; after one, the next is due at once
_LEAST_WAITING_BYTES, _RECOVERED_BYTES = 2**25, 2**27
_READ_SECONDS, _ANALYSE_SECONDS, _LOG_SECONDS = 0.005, 0.05, 1.0
_WITNESS_SILENCE, _LONGEST_LINGER = 0.15, 2.0
_ASK_SECONDS = 0.02  # other machines ring no doorbell


class Prepare(Question[None], frozen=True):
    """`plan` is the document of a plan file."""

    plan: dict[str, Any]
    site: TapSite
    nodes: list[str]  # whose edges are among the tapped
    keeps_packets: bool = True


class Listen(Question[str | None], frozen=True):
    """`began` is the source's run and next generation, and `since` the time by which the log knows this tap.

    The reply says why the tap cannot write to the log folder, if it cannot.
    """

    began: tuple[int, int] | None
    since: float


class Peek(Question[Snapshot], frozen=True):
    """Any number of times."""


class Conclude(Question[TapResult], frozen=True):
    """The reply's attachment holds the recovered packets, as records."""


TapRequest = Prepare | Listen | Peek | Conclude


class _TapLog:
    """One tap's lines in taps.jsonl, which all taps of an emulation share. They tell their own by `since`.

    The file stays open, so a tap that outlives its emulation never writes into the next one's log.
    """

    def __init__(self, log_dir: str, since: float, target: Target) -> None:
        self._since = since
        self._fd = os.open(os.path.join(log_dir, "taps.jsonl"), os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)
        self._write("tap_start", since, target._asdict())

    def add(self, findings: TapResult) -> None:
        with contextlib.suppress(OSError):  # a full disk is no reason to stop listening
            self._write("attack", time.time(), findings.summary)

    def close(self, findings: TapResult, until: float) -> None:
        self.add(findings)
        with contextlib.suppress(OSError):
            self._write("tap_end", until, {})
        os.close(self._fd)

    def _write(self, event: str, moment: float, details: Mapping[str, object]) -> None:
        line = {"version": LOG_VERSION, "time": moment, "event": event, "since": self._since, **details}
        # One write for each line, so that two taps' lines stay whole.
        os.write(self._fd, json.dumps(line).encode() + b"\n")


class Listener:
    def __init__(self, order: Prepare, waiter: Poller) -> None:
        self._plan, self._site = from_document(order.plan), order.site
        self._nodes, self._recovered_bytes = order.nodes, _RECOVERED_BYTES if order.keeps_packets else 0
        self._code = code_format(self._plan, order.site.mtu, order.site.window, order.site.emulation)
        probes = [*order.site.tapped, *order.site.witnesses]
        self._ears = _open_ears(probes, self._code.wire.frame_bytes)
        self._idle_wait = _ASK_SECONDS if probes[0].login else None
        self._all_ports = range(len(probes))
        self._tapped_ports = range(len(order.site.tapped))
        self._witness_ports = range(len(order.site.tapped), len(probes))
        self._doorbell = Wakeup(waiter, [fd for ears in self._ears for fd in ears.fds()])
        self._analyser: Analyser | None = None
        self._log: _TapLog | None = None
        self._analysed_at = self._logged_at = 0.0

    def listen(self, order: Listen) -> str | None:
        """Returns why it cannot log, if it cannot."""
        target = self._start_hearing(order.began)
        try:
            self._log = _TapLog(self._site.log_dir, order.since, target)
        except OSError as error:
            return f"cannot write taps.jsonl in {self._site.log_dir}: {error.strerror}"
        return None

    def _start_hearing(self, began: tuple[int, int] | None) -> Target:
        site, frame_bytes = self._site, self._code.wire.frame_bytes
        self._discard()  # what came before is not this tap's
        two_windows = 2 * site.window * len(self._all_ports) * frame_bytes
        limits = Limits(max(_LEAST_WAITING_BYTES, two_windows), self._recovered_bytes)
        tapped, witnesses = ([probe.edge for probe in probes] for probes in (site.tapped, site.witnesses))
        target = Target(tapped, self._nodes)
        self._analyser = Analyser(self._plan, self._code, target, witnesses, limits, began)
        self._overdue_timer = OverdueTimer(self._analyser.forward.aligner, site.lag)
        return target

    def step(self) -> float | None:
        """Returns how long to wait for the next."""
        if self._analyser is None:
            self._discard()  # which also tells other machines that this is still here
            return self._idle_wait
        frames, now = self._read(self._analyser, self._all_ports), time.monotonic()
        if not frames or now - self._analysed_at > _ANALYSE_SECONDS:
            self._analyser.analyse()
            self._analysed_at = now
        if self._log and now - self._logged_at > _LOG_SECONDS:
            self._log.add(self._analyser.findings(cut_short=True))  # which it is, if no line follows
            self._logged_at = now
        if frames:
            self._doorbell.disarm()
            return 0.0 if frames > _LARGE_READ else _READ_SECONDS
        self._doorbell.arm()
        return self._idle_wait

    def peek(self) -> Snapshot:
        assert self._analyser
        self._read(self._analyser, self._all_ports)
        self._overdue_timer.look(time.monotonic())
        self._analyser.analyse()
        return self._analyser.snapshot(cut_short=self._is_cut_short())

    def conclude(self) -> tuple[TapResult, bytes]:
        if self._analyser is None:
            self._start_hearing(None)
        assert self._analyser
        analyser, until = self._analyser, time.time()
        for _ in range(ROUNDS_TO_EMPTY):
            self._read(analyser, self._tapped_ports)
        self._wait_for_the_witnesses(analyser)
        findings = analyser.finish(cut_short=self._is_cut_short())
        if self._log:
            self._log.close(findings, until)
            self._log = None
        return findings, bytes(analyser.recovered.records)

    def _wait_for_the_witnesses(self, analyser: Analyser) -> None:
        """A slow edge of the source may still hold frames that go with tapped ones, and answers reach it last."""
        lag = self._site.lag
        started = heard_at = time.monotonic()
        while any(stream.witnesses_lag for stream in analyser.streams):
            now = time.monotonic()
            if self._read(analyser, self._witness_ports):
                heard_at = now
            else:
                time.sleep(_READ_SECONDS)
            if now - heard_at > _WITNESS_SILENCE + lag or now - started > _LONGEST_LINGER + lag:
                return
            analyser.analyse()

    def _is_cut_short(self) -> bool:
        return any(ears.is_lost for ears in self._ears)

    def _discard(self) -> None:
        for ears in self._ears:
            ears.discard()

    def _read(self, analyser: Analyser, ports: range) -> int:
        frames = 0
        for ears in self._ears:
            for port, received in ears.read(ports):
                analyser.hear(port, received, self._code.wire)
                frames += len(received.frames)
        analyser.missed = sum(ears.overflows[port] for ears in self._ears for port in self._tapped_ports)
        return frames


def _open_ears(probes: list[Probe], frame_bytes: int) -> Sequence[LocalCapture | RemoteCapture]:
    """One pair for each machine."""
    logins = dict.fromkeys(probe.login for probe in probes if probe.login)
    if not logins:
        return [LocalCapture(dict(enumerate(probes)), frame_bytes)]
    remote = []
    for login in logins:
        its_probes = {port: probe for port, probe in enumerate(probes) if probe.login == login}
        remote.append(RemoteCapture(login, its_probes, frame_bytes))
    for ears in remote:
        ears.open()
    return remote


class _Conversation:
    """With the user's process."""

    def __init__(self) -> None:
        self._waiter = Poller()
        self._socket, self._reader = socket.socket(fileno=0), rpc.ParcelReader()
        self._listener: Listener | None = None

    def run(self) -> None:
        self._waiter.watch(self._socket.fileno(), self._take_orders)
        try:
            while True:
                self._waiter.wait(self._listener.step() if self._listener else None)
        except (EOFError, ConnectionError):
            if self._listener:
                self._listener.conclude()
        except (OSError, EmulationError) as error:
            self._socket.sendall(rpc.encode(Answer.FAILURE, Failure("emulation", f"cannot tap: {error}")))

    def _take_orders(self) -> None:
        if not (data := self._socket.recv(2**20)):
            raise EOFError
        for parcel in self._reader.feed(data):
            match parcel.value(TapRequest):
                case Prepare() as order:
                    self._listener = Listener(order, self._waiter)
                case Listen() as order if self._listener:
                    self._socket.sendall(rpc.encode(Answer.RESULT, self._listener.listen(order)))
                    continue
                case Peek() if self._listener:
                    self._socket.sendall(rpc.encode(Answer.RESULT, self._listener.peek()))
                    continue
                case Conclude() if self._listener:
                    self._socket.sendall(rpc.encode(Answer.RESULT, *self._listener.conclude()))
                    os._exit(0)
            self._socket.sendall(rpc.encode(Answer.RESULT, None))


if __name__ == "__main__":
    end_with_parent()
    allow_many_files()
    _Conversation().run()
