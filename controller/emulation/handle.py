"""The user's handle on a running emulation: a client of the controller's process.

Methods import what they need when they are called, so that a switch never waits for NumPy or Scapy.
"""

import contextlib
import math
import numbers
import os
import threading
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from slnc.algebra.mode import Mode
from slnc.controller.emulation import registry, requests
from slnc.controller.emulation.client import Client
from slnc.controller.emulation.settings import Borrowed, Settings
from slnc.controller.emulation.status import AllEdgesReport, DownReport, Status
from slnc.controller.errors import EmulationError, InputError, ResultWarning
from slnc.controller.progress import Progress, silent
from slnc.node_agent.linux.poller import is_readable
from slnc.node_agent.linux.process import pidfd_open

if TYPE_CHECKING:
    from subprocess import Popen

    from scapy.packet import Packet

    from slnc.controller.core.plan import Plan

PathLike = str | os.PathLike[str]

_RECEIVE_POLL_SECONDS = 0.002
_EXIT_SECONDS = 20.0


class Handle:
    """All of `Emulation` but its taps, which belong to a layer above this one."""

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
        memory: float | None = None,
        repair: float | str = 0,
        machines: str | Sequence[str] | None = None,
        ssh_config: PathLike | None = None,
        pins: Mapping[str, str] | None = None,
        seed: int | None = None,
        log_limit: float = 1000,
        _borrowed: Borrowed | None = None,
    ) -> None:
        import tempfile

        from slnc.controller.backends.mininet.cluster.placement import Choice
        from slnc.controller.backends.mininet.provider import Wishes, fit
        from slnc.controller.core.plan import Plan
        from slnc.controller.emulation.launcher import Controller
        from slnc.controller.emulation.links import check_emulable, repair_percent
        from slnc.controller.plans.choosing import as_plan
        from slnc.controller.plans.choosing import plan as make_plan
        from slnc.controller.plans.plan_file import is_plan_file

        self._connect(registry.resolve_name(name or f"python-{os.getpid()}-{os.urandom(3).hex()}"))
        choice = Choice.of(machines, ssh_config, pins)
        if choice and _borrowed:
            raise InputError("your own Mininet is on one machine; leave the machines out, or use `slnc up --machines`")
        if not (seed is None or isinstance(seed, numbers.Integral)):
            raise InputError(f"the seed must be a whole number, not {seed!r}")
        if not (isinstance(log_limit, numbers.Real) and 0 <= log_limit < 1e12):
            raise InputError(f"the log limit must be a number of MB, or 0 for none, not {log_limit!r}")
        is_planned = isinstance(plan, Plan) or is_plan_file(plan)
        checked = (
            as_plan(plan, progress) if is_planned or seed is None else make_plan(plan, seed=seed, progress=progress)
        )
        mode = _first_mode(checked, rate, level)
        if log_dir is None and background:
            raise InputError("an emulation in the background needs a log_dir")
        if ports not in ("native", "scapy"):
            raise InputError(f'ports are "native" or "scapy", not {ports!r}')
        if not ideal_links:
            check_emulable(checked.code.network)
        wishes = Wishes(mtu, ports, memory, repair_percent(repair), choice, pins)
        fitted = fit(checked, wishes, progress)
        settings = Settings(
            name=self.name,
            rate=mode.rate,
            level=mode.level,
            log_dir=os.path.abspath(log_dir or tempfile.mkdtemp(prefix="slnc-logs-")),
            pcap_dir=os.path.abspath(pcap_dir) if pcap_dir else None,
            mtu=fitted.mtu,
            window=fitted.window,
            ports="scapy" if ports == "scapy" else "native",
            ideal_links=bool(ideal_links),
            borrowed=_borrowed,
            repair=wishes.repair,
            cluster=fitted.cluster,
            seed=checked.seed if seed is None else int(seed),
            log_limit_bytes=math.ceil(log_limit * 1e6),
        )
        self._controller: Controller | None = Controller(checked, settings, progress, logs_are_temporary=not log_dir)
        if background:
            self._controller.let_go()
        self._plan: Plan | None = checked

    @classmethod
    def connect(cls, name: str | None = None) -> Self:
        """A handle on an emulation that is running already. Leaving its `with` block leaves it running."""
        emulation = cls.__new__(cls)
        emulation._connect(registry.resolve_name(name))
        registry.connect(emulation.name).close()
        return emulation

    @classmethod
    def attach(
        cls, net: Any, plan: Any = None, *, source: object = None, sinks: Sequence[object] = (), **options: Any
    ) -> Self:
        """Run agents on the hosts of your own `Mininet` object. `down()` detaches and leaves it running.

        Give a `plan` whose nodes are the hosts' names, or a `source` and `sinks` to plan over its links.
        """
        import networkx

        from slnc import topologies
        from slnc.controller.backends.mininet.attach import describe

        described = describe(net)
        if plan is None:
            if not described.links:
                raise InputError("no link of this Mininet joins two hosts; make every coding node a host")
            graph = networkx.MultiGraph()
            for number, link in enumerate(described.links, 1):
                graph.add_edge(*(end.host for end in link.ends), id=f"e{number}", **link.settings)
            plan = topologies.load(graph, source=source, sinks=sinks)
        return cls(plan, _borrowed=described, **options)

    def _connect(self, name: str) -> None:
        self.name, self._client = name, Client(name)
        self._controller, self._plan = None, None
        self._reading, self._stopping = threading.Lock(), threading.Lock()
        self._read_up_to: dict[str, int] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, *__: object) -> None:
        try:
            if self._controller:
                self._stop(silent, must_be_running=False)
        except EmulationError as error:
            if failure is None:
                raise
            failure.add_note(str(error))
        finally:
            self._client.close()

    @property
    def plan(self) -> "Plan":
        if self._plan is None:
            from slnc.controller.plans.plan_file import from_document

            self._plan = from_document(self._client.call(requests.GetPlan()))
        return self._plan

    def status(self) -> Status:
        """As `slnc status --json`."""
        return self._client.call(requests.GetStatus())

    def switch(self, rate: int | Mode | None = None, level: int | None = None) -> Mode:
        """Change the mode at the source. With one of the two given, the other is the largest that fits."""
        pair: Any = rate if isinstance(rate, tuple) and level is None else (rate, level)
        switched = self._client.call(requests.SwitchMode(*pair))
        _warn_of_a_lower_level(switched.mode, switched.held_level)
        return switched.mode

    def send(self, packets: Any) -> int:
        """Hand the source a Scapy packet, bytes, or a list of either. Returns how many it accepted."""
        from slnc.controller.emulation.packets import to_typed

        typed = to_typed(packets)
        self._send(typed, done=0, total=len(typed))
        return len(typed)

    def receive(self, sink: object, count: int | None = None, timeout: float = 5.0) -> "list[Packet]":
        """The sink's next `count` packets, or fewer after `timeout` seconds without one.

        Without `count`: all that it has not yet given, once what was sent has arrived.
        """
        from slnc.controller.emulation.packets import take_arrivals

        if count is None:
            self._flush_quietly(timeout)
        elif count < 0:
            raise InputError(f"the count must be 0 or more, or None for all, not {count}")
        packets: list[Packet] = []
        deadline = time.monotonic() + timeout
        while True:
            extents = self._client.call(requests.GetPacketFiles(str(sink)))
            wanted = None if count is None else count - len(packets)
            with self._reading:
                arrived = take_arrivals(extents, self._read_up_to, wanted)
            if arrived:
                packets += arrived
                deadline = time.monotonic() + timeout
            if count is None or len(packets) >= count or time.monotonic() > deadline:
                return packets
            time.sleep(_RECEIVE_POLL_SECONDS)

    def flush(self, timeout: float = 5.0, progress: Progress = silent) -> bool:
        """Wait until every sink has dealt with what was sent.

        After `timeout` without progress, it warns of what it gives up on and returns False.
        """
        given_up_on = self._flush_quietly(timeout, progress)
        if given_up_on:
            warnings.warn(f"flush gave up on {given_up_on}", stacklevel=2)
        return not given_up_on

    def send_file(self, path: PathLike, progress: Progress = silent) -> dict[str, str]:
        """Return once every sink holds the file whole, with its path at each."""
        return self._client.call(requests.SendFile(os.path.abspath(path)), progress)

    def replay(self, path: PathLike, realtime: bool = False, progress: Progress = silent) -> int:
        """Send a capture's packets, at once or with their recorded gaps. Returns how many."""
        from slnc.controller.emulation.capture_files import checked_capture, paced_capture

        total, done = checked_capture(path), 0
        for group in paced_capture(path, realtime):
            self._send(group, done, total)
            progress("replaying", done := done + len(group), total)
        return total

    def generate(self, mbit: float, size: int = 1400) -> None:
        """Have the source make up packets at this rate; 0 stops it. Sinks count and log them only."""
        self._client.call(requests.SetTraffic(mbit, size))

    def link(
        self,
        edge: str,
        up: bool | None = None,
        *,
        loss: float | str | None = None,
        bw: float | str | None = None,
        delay: float | str | None = None,
        jitter: float | str | None = None,
        gemodel: Sequence[float | str] | str | float | None = None,
        queue: int | str | None = None,
        corrupt: float | str | None = None,
        repair: float | str | None = None,
        progress: Progress = silent,
    ) -> Any:
        """Change what is given, and return the edge's state; for "all", each edge's under "edges".

        A bare number is in percent, Mbit/s or ms, and 0 lifts a setting. Text may have a unit, as in "0.5s".
        """
        if not (up is None or isinstance(up, bool)):
            raise InputError(f"up is True or False, as in link({edge!r}, up=False), not {up!r}")
        given = {"loss": loss, "bw": bw, "delay": delay, "jitter": jitter}
        others = {"gemodel": gemodel, "queue": queue, "corrupt": corrupt, "repair": repair}
        settings: dict[str, Any] = {key: value for key, value in (given | others).items() if value is not None}
        reports = self._client.call(requests.ChangeLink(str(edge), up, settings), progress)
        if reports[0]["id"] == str(edge):
            return reports[0]
        return AllEdgesReport(edges={report["id"]: report for report in reports})

    def kill(self, node: object) -> None:
        """Kill a node's agent, as a fault. The controller restarts it."""
        self._client.call(requests.Kill(str(node)))

    def popen(self, node: object, command: Sequence[str], **options: Any) -> "Popen[Any]":
        """Start a program on a host, with the options of `subprocess.Popen`. No shell is involved."""
        from slnc.controller.backends.mininet.programs import popen

        return popen(self._client, node, command, **options)

    def down(self, progress: Progress = silent) -> DownReport:
        """Deliver what can be delivered, stop everything, and complete the logs."""
        report = self._stop(progress, must_be_running=True)
        assert report
        return report

    def _stop(self, progress: Progress, must_be_running: bool) -> DownReport | None:
        """Someone else may have taken it down, which is no fault. A controller that was killed is one."""
        with self._stopping, contextlib.ExitStack() as cleanup:
            if self._controller:
                cleanup.callback(self._controller.close)
                self._controller = None
            cleanup.callback(self._client.close)
            try:
                report = self._client.call(requests.Down(), progress)
            except EmulationError:
                if must_be_running:
                    raise
                return None
            with contextlib.suppress(ProcessLookupError), open(pidfd_open(report["pid"]), "rb") as exited:
                is_readable(exited.fileno(), _EXIT_SECONDS)
        for sentence in report["warnings"]:
            warnings.warn(sentence, ResultWarning, stacklevel=3)
        return report

    def _mode_in_force(self) -> Mode:
        return self._client.call(requests.GetMode())

    def _await_an_event(self, seen: int, timeout: float) -> int:
        """Such as a switch or a change of a link. Returns how many there have been."""
        return self._client.call(requests.AwaitAnEvent(seen, timeout))

    def _skip_arrivals(self, sink: str) -> None:
        extents = self._client.call(requests.GetPacketFiles(sink))
        with self._reading:
            self._read_up_to |= {extent.path: extent.size for extent in extents}

    def _take_arrivals(self, sink: str, link_type: int, most: int) -> list[bytes]:
        from slnc.controller.emulation.packets import take_arrivals

        extents = [each for each in self._client.call(requests.GetPacketFiles(sink)) if each.link_type == link_type]
        with self._reading:
            return list(map(bytes, take_arrivals(extents, self._read_up_to, most)))

    def _flush_quietly(self, timeout: float, progress: Progress = silent) -> str | None:
        """Returns what it gave up on, if anything."""
        return self._client.call(requests.Flush(timeout), progress)

    def _send(self, packets: list[tuple[int, bytes]], done: int, total: int) -> None:
        """`done` of the `total` were accepted before these."""
        from slnc.controller.emulation.packets import batches

        for records in batches(packets):
            try:
                self._client.call(requests.SendPackets(), attachment=records.data)
            except EmulationError as cause:
                error = EmulationError(f"the source accepted the first {done:,} of {total:,} packets; then: {cause}")
                error.accepted = done
                raise error from None
            done += records.packets


def _first_mode(plan: "Plan", rate: int | None, level: int | None) -> Mode:
    if (rate, level) != (None, None):
        mode = plan.region.resolve(rate, level)
        _warn_of_a_lower_level(mode, plan.region.held(mode).level)
        return mode
    if plan.capacity == 1:
        warnings.warn("the capacity is 1, so the mode is (1, 0) and nothing is secret", stacklevel=3)
    elif plan.region.default.level == 0:
        warnings.warn("this code has no mode above level 0, so nothing is secret", stacklevel=3)
    return plan.region.default


def _warn_of_a_lower_level(mode: Mode, held_level: int) -> None:
    if held_level < mode.level:
        warnings.warn(
            f"level {mode.level} carries no data, so what the source accepts now may leave at level {held_level}",
            stacklevel=3,
        )
