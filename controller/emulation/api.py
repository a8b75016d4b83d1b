"""`Emulation`: the Python API of a running emulation. It is a client of the controller's process.

Methods import what they need when they are called, so that a switch never waits for NumPy or Scapy.
"""

import contextlib
import os
import select
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from ...node_agent.mode import Mode
from ..errors import EmulationError, InputError
from ..progress import Progress, silent
from . import runtime
from .client import Client

if TYPE_CHECKING:
    from subprocess import Popen

    from scapy.packet import Packet

    from ..core.plan import Plan
    from .tap import Tap

PathLike = str | os.PathLike[str]


class Emulation:
    """Starts a plan, a plan file or a topology on Mininet hosts, and returns when it is ready.

    It goes down at the end of a `with` block, on `down()`, or with this process unless `background`.
    Without `log_dir`, logs go to a temporary folder that `down()` removes.
    """

    def __init__(
        self,
        plan: Any,
        *,
        rate: int | None = None,
        level: int | None = None,
        name: str | None = None,
        log_dir: PathLike | None = None,
        pcap_dir: PathLike | None = None,
        mtu: int = 1500,
        ports: str = "native",
        ideal_links: bool = False,
        background: bool = False,
        progress: Progress = silent,
        _borrowed: dict[str, Any] | None = None,
    ) -> None:
        import tempfile
        import warnings

        from ..modes import default_mode, resolve_mode
        from ..planning import as_plan
        from .launch import launch, release
        from .settings import Settings

        self._connect(runtime.resolve_name(name or f"python-{os.getpid()}-{os.urandom(3).hex()}"))
        checked = as_plan(plan, progress)
        mode = default_mode(checked.capacity)
        if (rate, level) != (None, None):
            mode = resolve_mode(checked.capacity, rate, level)
        elif not mode.level:
            warnings.warn("the capacity is 1, so the mode is (1, 0) and nothing is secret", stacklevel=2)
        if log_dir is None and background:
            raise InputError("an emulation in the background needs a log_dir")
        with contextlib.ExitStack() as cleanup:
            logs = os.path.abspath(log_dir or cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slnc-logs-")))
            captures = os.path.abspath(pcap_dir) if pcap_dir else None
            settings = Settings(self.name, *mode, logs, captures, mtu, ports, ideal_links, _borrowed)
            cleanup.callback(release, launch(checked, settings, background, progress))
            self._cleanup: contextlib.ExitStack | None = cleanup.pop_all()
        self._plan: Plan | None = checked

    @classmethod
    def connect(cls, name: str | None = None) -> Self:
        """A handle on an emulation that is running already. Leaving its `with` block leaves it running."""
        emulation = cls.__new__(cls)
        emulation._connect(runtime.resolve_name(name))
        runtime.connect(emulation.name).close()
        return emulation

    @classmethod
    def attach(
        cls, net: Any, plan: Any = None, *, source: object = None, sinks: Sequence[object] = (), **options: Any
    ) -> Self:
        """Run agents on the hosts of your own `Mininet` object. `down()` detaches and leaves it running.

        Give a `plan` whose nodes are the hosts' names, or a `source` and `sinks` to plan over its links.
        """
        import networkx

        from ... import topologies
        from .fabric import describe

        described = describe(net)
        if plan is None:
            if not described["links"]:
                raise InputError("no link of this Mininet joins two hosts; make every coding node a host")
            graph = networkx.MultiGraph()
            for number, ((one, _), (other, _)) in enumerate(described["links"], 1):
                graph.add_edge(one, other, id=f"e{number}")
            plan = topologies.load(graph, source=source, sinks=sinks)
        return cls(plan, _borrowed=described, **options)

    def _connect(self, name: str) -> None:
        self.name, self._client = name, Client(name)
        self._cleanup, self._plan = None, None
        self._read_up_to: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._cleanup:
            with contextlib.suppress(EmulationError):
                self.down()
        self._client.close()

    @property
    def plan(self) -> "Plan":
        if self._plan is None:
            from ..plan_file import from_document

            self._plan = from_document(self._client.call("plan"))
        return self._plan

    def status(self) -> dict[str, Any]:
        """As `slnc status --json`."""
        return dict(self._client.call("status"))

    def switch(self, rate: int | Mode | None = None, level: int | None = None) -> Mode:
        """Change the mode at the source. With one of the two given, the other is the largest that fits."""
        pair: Any = rate if isinstance(rate, tuple) and level is None else (rate, level)
        rate, level = (value.item() if hasattr(value, "item") else value for value in pair)  # NumPy's integers too
        return Mode(*self._client.call("switch", rate=rate, level=level))

    def send(self, packets: Any) -> int:
        """Hand the source a Scapy packet, bytes, or a list of either. Returns how many it accepted."""
        from .packets import to_typed

        typed = to_typed(packets)
        self._send(typed)
        return len(typed)

    def receive(self, sink: object, count: int | None = None, timeout: float = 5.0) -> "list[Packet]":
        """The sink's next `count` packets, or fewer after `timeout` seconds without one.

        Without `count`: all that it has not yet given, once what was sent has arrived.
        """
        from .packets import take_arrivals

        if count is None:
            self.flush(timeout)
        elif count < 0:
            raise InputError(f"the count must be 0 or more, or None for all, not {count}")
        packets: list[Packet] = []
        deadline = time.monotonic() + timeout
        while True:
            extents = self._client.call("packets", sink=str(sink))
            if arrived := take_arrivals(extents, self._read_up_to, None if count is None else count - len(packets)):
                packets, deadline = packets + arrived, time.monotonic() + timeout
            if count is None or len(packets) >= count or time.monotonic() > deadline:
                return packets
            time.sleep(0.002)

    def flush(self, timeout: float = 5.0, progress: Progress = silent) -> bool:
        """Wait until the sinks have dealt with what was sent. False after `timeout` without progress."""
        return bool(self._client.call("flush", progress, patience=timeout))

    def send_file(self, path: PathLike, progress: Progress = silent) -> dict[str, str]:
        """Return once every sink holds the file whole, with its path at each."""
        return dict(self._client.call("send_file", progress, path=os.path.abspath(path)))

    def replay(self, path: PathLike, realtime: bool = False, progress: Progress = silent) -> int:
        """Send a capture's packets, at once or with their recorded gaps. Returns how many."""
        from .packets import checked_capture, paced_capture

        total, done = checked_capture(path), 0
        for group in paced_capture(path, realtime):
            self._send(group)
            progress("replaying", done := done + len(group), total)
        return total

    def generate(self, mbit: float, size: int = 1400) -> None:
        """Have the source make up packets at this rate; 0 stops it. Sinks count and log them only."""
        self._client.call("generate", mbit=mbit, size=size)

    def link(
        self,
        edge: str,
        up: bool | None = None,
        *,
        loss: float | None = None,
        bw: float | None = None,
        delay: float | None = None,
    ) -> dict[str, Any]:
        """Change what is given, and return the edge's state. Percent, Mbit/s and ms; 0 lifts each."""
        if not (up is None or isinstance(up, bool)):
            raise InputError(f"up is True or False, as in link({edge!r}, up=False), not {up!r}")
        return dict(self._client.call("link", edge=edge, up=up, settings={"loss": loss, "bw": bw, "delay": delay}))

    def kill(self, node: object) -> None:
        """Kill a node's agent, as a fault. The controller restarts it."""
        self._client.call("kill", node=str(node))

    def tap(self, *edges: str) -> "Tap":
        """Start eavesdropping. Leave the `with` block, or call `stop()`, for the attack's result."""
        return self._prepare_tap(edges).listen()

    def popen(self, node: object, command: Sequence[str], **options: Any) -> "Popen[Any]":
        """Start a program on a host, with the options of `subprocess.Popen`. No shell is involved."""
        from .programs import popen

        return popen(self._client, node, command, **options)

    def down(self, progress: Progress = silent) -> dict[str, Any]:
        """Deliver what can be delivered, stop everything, and complete the logs."""
        cleanup, self._cleanup = self._cleanup, None
        with cleanup or contextlib.nullcontext(), contextlib.closing(self._client):
            result = dict(self._client.call("down", progress))
            with contextlib.suppress(ProcessLookupError), open(os.pidfd_open(result["pid"]), "rb") as exited:
                poller = select.poll()
                poller.register(exited, select.POLLIN)
                poller.poll(20_000)
        return result

    def _prepare_tap(self, edges: Sequence[str]) -> "Tap":
        from .tap import Tap

        return Tap(self._client, self.plan, edges)

    def _send(self, packets: list[tuple[int, bytes]]) -> None:
        from .packets import batches

        for link_type, batch in batches(packets):
            self._client.call("send", link_type=link_type, packets=batch)
