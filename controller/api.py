"""`Emulation`: the user's handle on a running emulation. It is a client of the controller's process.

Methods import what they need when they are called, so that a switch never waits for NumPy or Scapy.
"""

import contextlib
import os
import threading
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

from slnc.algebra.mode import Mode
from slnc.controller.backends import provider_of, refuse_what_needs_real_hosts
from slnc.controller.emulation import registry, requests
from slnc.controller.emulation.client import Client, checked_timeout
from slnc.controller.emulation.events import Event
from slnc.controller.emulation.status import AllEdgesReport, DownReport, EdgeReport, Status
from slnc.controller.errors import EmulationError, InputError, ResultWarning
from slnc.controller.options import (
    CodeOptions,
    EmulationOptions,
    LinkOptions,
    TopologyOptions,
    checked,
    declared,
    takes,
)
from slnc.controller.progress import Progress, silent
from slnc.controller.wording import lower_level_warning

if TYPE_CHECKING:
    from subprocess import Popen

    from scapy.packet import Packet

    from slnc.controller.adversary.tap import Tap
    from slnc.controller.backends.mininet.setup import Borrowed
    from slnc.controller.core.plan import Plan
    from slnc.controller.emulation.launcher import Controller
    from slnc.topologies.readers import Topology

PathLike = str | os.PathLike[str]
_DEFAULT_TIMEOUT = 1.0


class Emulation:
    """A plan that runs on emulated hosts: a source, relays with fixed kernels, and sinks that decode and log.

    The source sends *generations*: one frame on each of its edges. A *mode* is a pair of a *rate*, the message symbols
    in a generation, and a *level*, the number of tapped edges that learn nothing. docs/idea.md has more.

    It goes down at the end of a `with` block, on `down()`, or with this process unless it runs in the `background`.
    Without a `log_dir`, logs go to a temporary folder that `down()` removes. Any thread may call its methods.
    With `backend="sim"`, time is virtual: it passes only while a method waits, and as fast as it can.

        with Emulation("paper", rate=2, level=1) as emulation:
            emulation.send(b"attack at dawn")
            (packet,) = emulation.receive("t1", 1)

    Attributes:
        name: by which `Emulation.connect` and the commands' `--name` find it.
        plan: the `Plan` that runs.
    """

    _plan: "Plan | None"
    _controller: "Controller | None"  # if this handle has started it
    _default_timeout: float  # of `events` and a tap's `frames`; a scenario's policy makes it 0
    _events_seen: int
    _reading: threading.Lock

    @takes(TopologyOptions, CodeOptions, EmulationOptions)
    def __init__(self, plan: "Plan | Topology", *, progress: Progress = silent, **options: object) -> None:
        """Start an emulation, and return when it is ready.

        Args:
            plan: a `Plan`, the path of a plan file, or any topology that `slnc.topologies.load` takes. A topology
                is planned with those of the options that `plan` has.
            progress: called now and then with what is being done, how much of it is done, and out of how much.

        Raises:
            InputError: an option or the topology is bad, or past a limit.
            EmulationError: this machine cannot run it.
        """
        own = checked(EmulationOptions, options)
        planning = {name: value for name, value in options.items() if name not in declared(EmulationOptions)}
        self._start(plan, own, progress, planning=planning)

    @classmethod
    def connect(cls, name: str | None = None) -> Self:
        """A handle on an emulation that is running already. Leaving its `with` block leaves it running.

        Args:
            name: the emulation's; by default $SLNC_NAME, or "default".
        """
        emulation = cls.__new__(cls)
        emulation._connect(registry.resolve_name(name))
        registry.connect(emulation.name).close()
        return emulation

    @classmethod
    def attach(
        cls,
        net: Any,
        plan: "Plan | Topology | None" = None,
        *,
        source: object = None,
        sinks: Sequence[object] = (),
        **options: Any,
    ) -> Self:
        """Run agents on the hosts of your own Mininet. `down()` detaches, and leaves its links as they were found.

        Args:
            net: a running `Mininet` object.
            plan: one whose nodes are the hosts' names. Without it, slnc plans over the links between hosts.
            source: the host that sends, if there is no plan.
            sinks: the hosts that receive, likewise.
            options: as for `Emulation`.
        """
        refuse_what_needs_real_hosts(checked(EmulationOptions, options), is_attached=True)
        from slnc.controller.backends.mininet import attach

        borrowed = attach.describe(net)
        return cls._on_borrowed_hosts(borrowed, plan or attach.topology_of(borrowed, source, sinks), **options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _: object, failure: BaseException | None, *__: object) -> None:
        try:
            if self._controller:
                self._stop(silent, must_be_running=False)
        except EmulationError as error:
            if failure is None:
                raise
            if str(error) not in str(failure):
                failure.add_note(str(error))
        finally:
            self._client.close()

    @property
    def plan(self) -> "Plan":
        """The plan that runs."""
        if self._plan is None:
            from slnc.controller.plans.plan_file import from_document

            self._plan = from_document(self._client.call(requests.GetPlan()))
        return self._plan

    def status(self) -> Status:
        """The mode, each node's counts, each edge's settings and each sink's account, as `slnc status --json`."""
        return self._client.call(requests.GetStatus())

    def now(self) -> float:
        """The seconds since the emulation came up, in its back end's time."""
        return self._client.call(requests.GetTime()).seconds

    def sleep(self, seconds: float, progress: Progress = silent) -> None:
        """Let the emulation run for a while.

        Args:
            seconds: for how long, in its back end's time.
            progress: as for `Emulation`; it counts tenths of a second.
        """
        self._client.call(requests.Sleep(seconds), progress)

    def switch(self, rate: int | Mode | None = None, level: int | None = None) -> Mode:
        """Change the mode. Only the source is told, and nothing is lost.

        Args:
            rate: message symbols in a generation, or a whole `Mode`. At rate 0 the source holds its data.
            level: how many tapped edges learn nothing. If one of the two is left out, it is the largest that fits.

        Returns:
            The new mode.
        """
        pair: Any = rate if isinstance(rate, tuple) and level is None else (rate, level)
        switched = self._client.call(requests.SwitchMode(*pair))
        if warning := lower_level_warning(switched.mode, switched.held_level):
            warnings.warn(warning, stacklevel=2)
        return switched.mode

    def send(self, packets: "Packet | bytes | Iterable[Packet | bytes]") -> int:
        """Hand packets to the source, and return how many. It waits while the source is full, and drops none.

        Args:
            packets: a Scapy packet, bytes, or any number of either; each has from 1 byte to 256 KiB.

        Raises:
            EmulationError: the source stayed full for 10 s. The error's `accepted` says how many it took.
        """
        from slnc.controller.emulation.capture_files import batches
        from slnc.controller.emulation.packets import to_typed

        typed, accepted = to_typed(packets), 0
        for records in batches(typed):
            try:
                self._client.call(requests.SendPackets(), attachment=records.data)
            except EmulationError as error:
                raise _not_all_accepted(accepted, len(typed), str(error)) from None
            accepted += records.packets
        return accepted

    def receive(self, sink: object, count: int | None = None, timeout: float = 5.0) -> "list[Packet]":
        """The packets that a sink has decoded, in order. This handle gives each of them once.

        Args:
            sink: its name.
            count: how many to wait for. Without it: all that are new, once what was sent has arrived.
            timeout: after so many seconds without a packet, it returns what it has.
        """
        if count is None:
            self._flush_quietly(timeout)
            return self._take_arrivals(str(sink), None, timeout=0)[0]
        if count < 0:
            raise InputError(f"the count must be 0 or more, or None for all, not {count}")
        packets: list[Packet] = []
        while True:
            arrived, had_more = self._take_arrivals(str(sink), count - len(packets), timeout if count else 0)
            packets += arrived
            if len(packets) >= count or not had_more:
                return packets

    def flush(self, timeout: float = 5.0, progress: Progress = silent) -> bool:
        """Wait until every sink has dealt with what was sent, and return whether they have.

        Args:
            timeout: after so many seconds without progress, it warns of what it gives up on.
            progress: as for `Emulation`.
        """
        given_up_on = self._flush_quietly(timeout, progress)
        if given_up_on:
            warnings.warn(f"flush gave up on {given_up_on}", stacklevel=2)
        return not given_up_on

    def send_file(self, path: PathLike, progress: Progress = silent) -> dict[str, str]:
        """Send a file, resending what is lost, until every sink holds it whole.

        Args:
            path: the file.
            progress: as for `Emulation`.

        Returns:
            The path of each sink's copy.
        """
        return self._client.call(requests.SendFile(os.path.abspath(path)), progress)

    def replay(self, path: PathLike, realtime: bool = False, progress: Progress = silent) -> int:
        """Send the packets of a capture, and return how many. It raises as `send` does.

        Args:
            path: a pcap or pcapng file, gzipped or not.
            realtime: whether to keep the gaps between the packets.
            progress: as for `Emulation`.
        """
        request = _replay_request(path, realtime)
        accepted, failure = self._client.call(request, progress)
        if failure:
            raise _not_all_accepted(accepted, request.packets, failure)
        return accepted

    def generate(self, mbit: float, size: int = 1400) -> None:
        """Have the source make up packets, as far as the network takes them. Sinks count and log them only.

        Args:
            mbit: the offered traffic in Mbit/s; 0 stops it.
            size: each packet's bytes.
        """
        self._client.call(requests.SetTraffic(mbit, size))

    @takes(LinkOptions)
    def link(
        self, edge: str, up: bool | None = None, *, progress: Progress = silent, **options: object
    ) -> EdgeReport | AllEdgesReport:
        """Change an edge in both directions. A setting is a number, or text with a unit; 0 lifts it.

        Args:
            edge: its id, or "all" for every edge at once.
            up: False cuts the edge, and True joins it again. Its settings stay.
            progress: as for `Emulation`.

        Returns:
            The edge's state; for "all", each edge's under "edges".
        """
        if not (up is None or isinstance(up, bool)):
            raise InputError(f"up is True or False, as in link({edge!r}, up=False), not {up!r}")
        settings = checked(LinkOptions, options)
        reports = self._client.call(requests.ChangeLink(str(edge), up, settings, _trace(settings.trace)), progress)
        if reports[0]["id"] == str(edge):
            return reports[0]
        return AllEdgesReport(edges={report["id"]: report for report in reports})

    def kill(self, node: object) -> None:
        """Kill the agent of this `node`, as a fault. The controller restarts it."""
        self._client.call(requests.Kill(str(node)))

    def tap(self, *edges: str, nodes: Sequence[object] = ()) -> "Tap":
        """Start eavesdropping. Leave the tap's `with` block, or call its `stop()`, for the attack's `result`.

        The log folder gets the result too, for the report.

        Args:
            edges: the ids of the edges to hear.
            nodes: hear also all that these hear.
        """
        return self._prepare_tap(edges, nodes).listen()

    def inject(self, edge: str, frame: "Packet | bytes") -> None:
        """Put a frame on an edge, towards its head, as an attacker on the wire would.

        It meets the edge's bandwidth and delay, but not its loss or jamming.

        Args:
            edge: its id.
            frame: a Scapy packet, such as one from a tap's `frames()`, or the bytes of a whole Ethernet frame.
        """
        from slnc.controller.emulation.packets import frame_bytes

        self._client.call(requests.Inject(str(edge)), attachment=frame_bytes(frame))

    def events(self, timeout: float | None = None) -> Iterator[Event]:
        """The switches, changes of links, restarts, suspects and taps, in order. This handle gives each of them once.

        It begins with those that have happened since the emulation came up, and then yields the others as they happen.

        Args:
            timeout: for how many seconds it waits for more. By default that is 1, and in a scenario's policy 0.
        """
        until = self.now() + checked_timeout(self._default_timeout if timeout is None else timeout)
        while (fetched := self._client.call(requests.GetEvents(self._events_seen, until))).events:
            for number, event in enumerate(fetched.events, fetched.first):
                with self._reading:
                    missed, self._events_seen = number - self._events_seen, max(self._events_seen, number + 1)
                if missed > 0:
                    warnings.warn(f"{missed:,} events are too old to be kept; events.jsonl has them", stacklevel=2)
                if missed >= 0:  # or another thread has taken it
                    yield event

    def popen(self, node: object, command: Sequence[str], **options: Any) -> "Popen[Any]":
        """Start a program on a host. No shell is involved, and it ends with the emulation at the latest.

        The simulator has no hosts, and refuses this.

        Args:
            node: the host's.
            command: the program and its arguments.
            options: those of `subprocess.Popen`.
        """
        return provider_of(self._client.call(requests.GetBackend())).popen(self._client, str(node), command, **options)

    def down(self, progress: Progress = silent) -> DownReport:
        """Deliver what can be delivered, stop everything, and complete the logs.

        Each caveat, such as a processor that was the limit, is also given as a `ResultWarning`.

        Args:
            progress: as for `Emulation`.

        Returns:
            Each sink's account, as `slnc down --json`.

        Raises:
            EmulationError: one of your own relays has failed. The emulation is down all the same.
        """
        report = self._stop(progress, must_be_running=True)
        assert report
        return report

    # Starting and stopping

    @classmethod
    def _on_borrowed_hosts(
        cls, borrowed: "Borrowed", plan: "Plan | Topology", progress: Progress = silent, **given: Any
    ) -> Self:
        emulation = cls.__new__(cls)
        emulation._start(plan, checked(EmulationOptions, given, refuse_others=True), progress, borrowed)
        return emulation

    def _start(
        self,
        given_plan: "Plan | Topology",
        options: EmulationOptions,
        progress: Progress,
        borrowed: "Borrowed | None" = None,
        planning: Mapping[str, object] | None = None,
    ) -> None:
        from slnc.controller.emulation import launcher
        from slnc.controller.emulation.links import check_emulable

        self._connect(registry.resolve_name(options.name or f"python-{os.getpid()}-{os.urandom(3).hex()}"))
        if options.background and not options.log_dir:
            raise InputError("an emulation in the background needs a log_dir")
        refuse_what_needs_real_hosts(options, is_attached=borrowed is not None)
        provider = provider_of(options.backend)
        plan = _verified_plan(given_plan, planning or {}, options.seed, progress)
        mode, relays = launcher.first_mode(plan, options), launcher.user_relays(plan, options.relays)
        if not options.ideal_links:
            check_emulable(plan.links)
        if borrowed:
            from slnc.controller.backends.mininet.provider import fit_to_borrowed_hosts

            fit = fit_to_borrowed_hosts(plan, options, borrowed)
        else:
            fit = provider.fit(plan, options, progress)
        settings = launcher.settings_for(plan, options, fit, self.name, mode, relays)
        self._controller = launcher.Controller(plan, settings, provider, progress)
        self._plan = plan

    def _connect(self, name: str) -> None:
        self.name, self._client = name, Client(name)
        self._controller, self._plan = None, None
        self._read_up_to: dict[str, int] = {}
        self._events_seen, self._default_timeout = 0, _DEFAULT_TIMEOUT
        self._reading, self._stopping = threading.Lock(), threading.Lock()

    def _stop(self, progress: Progress, must_be_running: bool, warns: bool = True) -> DownReport | None:
        """Someone else may have taken it down, which is no fault. A controller that was killed is one."""
        with self._stopping, contextlib.ExitStack() as cleanup:
            if is_our_child := self._controller is not None:
                cleanup.callback(self._controller.close)
                self._controller = None
            cleanup.callback(self._client.close)
            try:
                report = self._client.call(requests.Down(), progress)
            except EmulationError:
                if must_be_running:
                    raise
                return None
            if not is_our_child:
                provider_of(report["backend"]).wait_for_the_end(report["pid"], report["log_dir"])
        if report["relay_failure"]:
            raise EmulationError(report["relay_failure"])
        for sentence in report["warnings"] if warns else ():
            warnings.warn(sentence, ResultWarning, stacklevel=3)
        return report

    # For scenarios and the live page

    def _prepare_tap(self, edges: Sequence[str], nodes: Sequence[object], keeps_packets: bool = True) -> "Tap":
        from slnc.controller.adversary.tap import Tap

        return Tap(self._client, self.plan, edges, nodes, keeps_packets, lambda: self._default_timeout)

    def _date_at_zero(self) -> float:
        """What the logs would give for the moment at which `now` was 0."""
        time = self._client.call(requests.GetTime())
        return time.date - time.seconds

    def _has_virtual_time(self) -> bool:
        return provider_of(self._client.call(requests.GetBackend())).HAS_VIRTUAL_TIME

    def _mode_in_force(self) -> Mode:
        return self._client.call(requests.GetMode())

    def _await_an_event(self, seen: int, timeout: float) -> int:
        """Such as a switch or a change of a link. Returns what to give as `seen` next time."""
        return self._client.call(requests.AwaitAnEvent(seen, timeout))

    def _start_sending(self, file: PathLike | None = None, pcap: PathLike | None = None) -> None:
        """Returns at once, and a failure is logged."""
        job = requests.SendFile(os.path.abspath(file)) if file else _replay_request(pcap or "", realtime=True)
        self._client.call(requests.InTheBackground(job))

    def _stop_sending(self) -> None:
        self._client.call(requests.StopBackgroundJobs())
        self.generate(0)

    def _flush_quietly(self, timeout: float, progress: Progress = silent) -> str | None:
        """Returns what it gave up on, if anything."""
        return self._client.call(requests.Flush(timeout), progress)

    def _skip_arrivals(self, sink: str) -> None:
        extents = self._client.call(requests.GetPacketFiles(sink, read={}, timeout=0))
        with self._reading:
            self._read_up_to |= {extent.path: extent.size for extent in extents}

    def _take_arrivals(
        self, sink: str, most: int | None, timeout: float = 0, link_type: int | None = None
    ) -> "tuple[list[Packet], bool]":
        """Also says whether any had come within the timeout. Another thread may have taken those."""
        from slnc.controller.emulation.packets import take_arrivals

        with self._reading:
            read = dict(self._read_up_to)
        extents = self._client.call(requests.GetPacketFiles(sink, read, timeout))
        wanted = [extent for extent in extents if link_type in (None, extent.link_type)]
        with self._reading:
            packets = take_arrivals(wanted, self._read_up_to, most)
            return packets, any(self._read_up_to.get(each.path) != read.get(each.path) for each in wanted)


def _verified_plan(
    given: "Plan | Topology", planning: Mapping[str, object], seed: int | None, progress: Progress
) -> "Plan":
    from slnc.controller.core.plan import Plan
    from slnc.controller.plans.choosing import as_plan, plan
    from slnc.controller.plans.plan_file import is_plan_file

    planning = {name: value for name, value in planning.items() if value is not None}
    if not (isinstance(given, Plan) or is_plan_file(given)):
        return plan(given, progress=progress, seed=seed or 0, **planning)
    if planning:
        raise InputError(f"a plan has its {', '.join(planning)} fixed; leave that out, or give a topology")
    return as_plan(given, progress)


def _trace(path: str | None) -> requests.Trace | None:
    if not path:
        return None if path is None else requests.Trace()
    from slnc.controller.emulation.traces import read_trace

    return read_trace(path)


def _replay_request(path: PathLike, realtime: bool) -> requests.Replay:
    from slnc.controller.emulation.capture_files import checked_capture

    return requests.Replay(os.path.abspath(path), bool(realtime), checked_capture(path))


def _not_all_accepted(accepted: int, total: int, cause: str) -> EmulationError:
    error = EmulationError(f"the source accepted the first {accepted:,} of {total:,} packets; then: {cause}")
    error.accepted = accepted
    return error
