"""A live tap, from the user's process. The listening and the analysis happen in a process of their own."""

import contextlib
import tempfile
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Self

from scapy.packet import Packet

from slnc.controller.adversary.listener import Conclude, GetFindings, Listen, Peek, Prepare, TakeFrames
from slnc.controller.adversary.result import Attack, Snapshot, TapResult
from slnc.controller.backends import provider_of
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.client import Child, Client, checked_timeout, module_command
from slnc.controller.emulation.packets import to_scapy
from slnc.controller.emulation.requests import EndTap, GetTapSite, GetTime, KeepTap, Sleep, StartTap
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.plans.plan_file import to_document
from slnc.node_agent.protocol import scapy_layer  # noqa: F401 (it teaches Scapy slnc's frames)
from slnc.node_agent.protocol.rpc import Attached, BlockingClient, Reply, Request
from slnc.node_agent.storage.pcap import ETHERNET

_LOOK_SECONDS, _LOOK_SHARE = 0.005, 0.1  # between two looks for frames: the least, and of the time waited


class Tap:
    """An eavesdropper on a running emulation, as `Emulation.tap` returns it. Any thread may call its methods.

        with emulation.tap("e1", "e9") as tap:
            emulation.send(b"attack at dawn")
            emulation.flush()
        print(tap.result.verdict)

    Attributes:
        since: when it began to listen, in seconds since 1970, as in the logs.
    """

    def __init__(
        self,
        client: Client,
        plan: Plan,
        edges: Sequence[str],
        nodes: Sequence[object],
        keeps_packets: bool,
        default_timeout: Callable[[], float],
    ) -> None:
        if not (edges or nodes) or not all(isinstance(edge, str) for edge in edges):
            raise InputError(f'a tap takes edge ids one by one, as in tap("e1", "e9"), or nodes=["v3"]; not {edges!r}')
        self._client, self._default_timeout = client, default_timeout
        edge_ids, node_names = plan.names.tapped(edges, nodes)
        self._start = StartTap(edge_ids, node_names)
        self._in_the_status: BlockingClient | None = None
        self._final: Attack | None = None
        self._records = bytearray()
        self._unread: deque[tuple[str, float, bytes]] = deque()
        self._forgotten = 0
        site = client.call(GetTapSite(edge_ids))
        command = provider_of(site.backend).as_a_tap(site, module_command("slnc.controller.adversary.listener"))
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the listener)
        try:
            self._listener = Child("the tap", command, stderr=self._errors)
        except BaseException:
            self._errors.close()
            raise
        self._lock, self._is_closed = threading.RLock(), False
        self._call(Prepare(dict(to_document(plan)), site, node_names, keeps_packets))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        if failure is None:
            self.stop()
        self.close()

    def listen(self) -> Self:
        """It hears every frame that is sent after this returns. A second call changes nothing."""
        with self._lock:
            self._require_open()
            if hasattr(self, "since"):
                return self
            try:
                start = self._client.call(self._start)
                self.since, self._in_the_status = start.since, self._client.connect()
                self._in_the_status.begin(KeepTap(start.since))
            except BaseException:
                self.close()
                raise
            log_problem = self._call(Listen(start.generation, start.since)).value
        if log_problem:
            warnings.warn(f"this tap will be missing from the report: {log_problem}", stacklevel=2)
        return self

    @property
    def result(self) -> Attack:
        """The `Attack` on all that it has heard. While it listens, that is the attack so far."""
        with self._lock:
            return self._final or self._attack(GetFindings(len(self._records)))

    def frames(self, timeout: float | None = None) -> Iterator[Packet]:
        """The frames that it hears, as Scapy packets with the `SLNC` layer. It gives each of them once.

        It begins with those that it has heard already, of which it keeps the latest 16 MB, also after it has stopped.
        A packet's `sniffed_on` is its edge's id, and its `time` is when the tap read it.

        Args:
            timeout: for how many seconds it waits for more. By default that is 1, and in a scenario's policy 0.
        """
        seconds = checked_timeout(self._default_timeout() if timeout is None else timeout)
        started = self._now() if seconds and not self._is_closed else 0.0
        waited = 0.0
        while True:
            self._fetch_frames()
            while heard := self._next_frame():
                yield heard
            if self._is_closed or waited >= seconds:
                return
            waited = self._now() - started
            pause = max(min(max(_LOOK_SECONDS, waited * _LOOK_SHARE), seconds - waited), 0)
            self._client.call(Sleep(pause))
            waited = seconds if pause >= seconds - waited else waited + pause

    def _peek(self) -> Snapshot:
        with self._lock:
            return self._call(Peek()).value

    def stop(self) -> Attack:
        """Stop listening, and return the `result`. Every call returns the same."""
        with self._lock:
            if self._final is None:
                self._final = self._attack(Conclude(len(self._records)))
                self._fetch_frames()
                self.close()
            return self._final

    def close(self) -> None:
        """End it without a `result`. Its final findings still reach the log folder."""
        with self._lock:
            self._is_closed = True
            self._listener.close()
            self._errors.close()
            if self._in_the_status:
                with contextlib.suppress(EmulationError):  # the emulation has ended
                    self._client.call(EndTap(self.since))
                self._in_the_status.close()
                self._in_the_status = None

    def _attack(self, request: Request[TapResult]) -> Attack:
        answer = self._call(request)
        self._records += answer.attachment
        return Attack(answer.value, bytes(self._records))

    def _next_frame(self) -> Packet | None:
        with self._lock:
            if forgotten := self._forgotten:
                self._forgotten = 0
                warnings.warn(f"the tap no longer has {forgotten:,} earlier frames; pcap_dir keeps all", stacklevel=3)
            if not self._unread:
                return None
            edge_id, date, frame = self._unread.popleft()
        packet = to_scapy(ETHERNET, frame)
        packet.sniffed_on, packet.time = edge_id, date
        return packet

    def _fetch_frames(self) -> None:
        with self._lock:
            if self._is_closed:
                return
            heard = self._call(TakeFrames()).value
            self._forgotten += heard.forgotten
            self._unread += ((edge_id, date, frame) for edge_id, date, frames in heard.reads for frame in frames)

    def _now(self) -> float:
        return self._client.call(GetTime()).seconds

    def _require_open(self) -> None:
        if self._is_closed:
            raise EmulationError("the tap was closed; tap again")

    def _call(self, request: Request[Reply]) -> Attached[Reply]:
        self._require_open()
        try:
            return self._listener.call(request)
        except EOFError:
            self._errors.seek(0)
            last_words = self._errors.read().decode(errors="replace").strip().rpartition("\n")[2]
            self.close()
            raise EmulationError(f"the tap has ended ({last_words or 'it was killed'}); tap again") from None
        except BaseException:
            self.close()
            raise
