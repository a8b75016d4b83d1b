"""A live tap, from the user's process. The listening and the analysis happen in a process of their own."""

import tempfile
import threading
import warnings
from collections.abc import Sequence
from typing import Self

from slnc.controller.adversary.listener import Conclude, Listen, Peek, Prepare
from slnc.controller.adversary.result import Attack, Snapshot
from slnc.controller.backends import provider_of
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.client import Child, Client, module_command
from slnc.controller.emulation.requests import GetTapSite, GetTapStart
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.plans.plan_file import to_document
from slnc.node_agent.protocol.rpc import Attached, Reply, Request


class Tap:
    """An eavesdropper on a running emulation, as `Emulation.tap` returns it. Any thread may call its methods.

        with emulation.tap("e1", "e9") as tap:
            emulation.send(b"attack at dawn")
            emulation.flush()
        print(tap.result.verdict)

    Attributes:
        result: the `Attack` on all that it has heard. It is set once the tap has stopped.
        since: when it began to listen, in seconds since 1970, as in the logs.
    """

    result: Attack

    def __init__(
        self,
        client: Client,
        plan: Plan,
        edges: Sequence[str],
        nodes: Sequence[object],
        keeps_packets: bool = True,
    ) -> None:
        if not (edges or nodes) or not all(isinstance(edge, str) for edge in edges):
            raise InputError(f'a tap takes edge ids one by one, as in tap("e1", "e9"), or nodes=["v3"]; not {edges!r}')
        self._client = client
        edge_ids, node_names = plan.names.tapped(edges, nodes)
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
                start = self._client.call(GetTapStart())
            except BaseException:
                self.close()
                raise
            log_problem = self._call(Listen(start.generation, start.since)).value
            self.since = start.since
        if log_problem:
            warnings.warn(f"this tap will be missing from the report: {log_problem}", stacklevel=2)
        return self

    def _peek(self) -> Snapshot:
        with self._lock:
            return self._call(Peek()).value

    def stop(self) -> Attack:
        """Stop listening, and return the `result`. Every call returns the same."""
        with self._lock:
            if not hasattr(self, "result"):
                answer = self._call(Conclude())
                self.close()
                self.result = Attack(answer.value, answer.attachment)
            return self.result

    def close(self) -> None:
        """End it without a `result`. Its final findings still reach the log folder."""
        with self._lock:
            self._is_closed = True
            self._listener.close()
            self._errors.close()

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
