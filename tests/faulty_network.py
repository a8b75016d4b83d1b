"""The product's simulator, with links that misbehave on a seeded schedule, and the oracle listening on every edge.

The real `Supervisor` configures the real nodes. They take steps only while a test lets time pass, so the requests that
it makes in between all come at one moment.
"""

import asyncio
import contextlib
import functools
import random
import tempfile
from collections import Counter, defaultdict
from pathlib import Path
from unittest import mock

import oracle
from helpers import random_network

from slnc.controller import Mode, Plan, plan
from slnc.controller.backends.sim import agent, backend
from slnc.controller.backends.sim.clock import VirtualTimeLoop
from slnc.controller.backends.sim.link import SimulatedInput, SimulatedLink
from slnc.controller.emulation.daemon.file_transfer import take_version
from slnc.controller.emulation.daemon.supervisor import Supervisor
from slnc.controller.emulation.daemon.traffic import Traffic
from slnc.controller.emulation.launcher import settings_for, user_relays
from slnc.controller.emulation.settings import Fit
from slnc.controller.options import EmulationOptions
from slnc.controller.progress import silent
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.blocks import DESCRIPTOR, Records
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.storage.pcap import read_records

LINK_FAULTS = ("lose", "duplicate", "reorder", "late", "corrupt", "junk")
FAULT_CHANCE, TICK = 0.04, 0.05
FILE, FILE_STREAM = random.Random(0).randbytes(1500), 7


class FaultyLink(SimulatedLink):
    """Faults strike after those `at_the_tail` have heard a frame, and no node is told of them.

    A link that `is_cut` loses every frame. One that is stalled keeps them queued, as if its head had been stopped.
    """

    def __init__(self, rng, faults, clock, frames_a_second):
        self._rng, self.faults = rng, faults
        self.is_cut = self._is_stalled = False
        super().__init__(clock, frames_a_second)

    def stall(self, is_stalled=True):
        self._is_stalled = is_stalled
        self._enqueue([])

    def send(self, frames):
        for listener in self.at_the_tail:
            listener(frames)
        self._enqueue([each for frame in frames for each in self._impaired(frame)])

    def _impaired(self, frame):
        """Yields what joins the queue now."""
        rng = self._rng
        if self.is_cut or self._strikes("lose"):
            return
        if self._strikes("corrupt"):
            at = rng.randrange(14, len(frame))
            frame = frame[:at] + bytes([frame[at] ^ rng.randint(1, 255)]) + frame[at + 1 :]
        if self._strikes("junk"):
            yield rng.choice([frame[: rng.randrange(len(frame))], rng.randbytes(len(frame))])
        for _ in range(1 + self._strikes("duplicate")):
            if delay := TICK * (self._strikes("reorder") + 15 * self._strikes("late")):
                self._clock.at(self._clock.now + delay, functools.partial(self._enqueue, [frame]))
            else:
                yield frame

    def _strikes(self, fault):
        return fault in self.faults and self._rng.random() < FAULT_CHANCE

    def _enqueue(self, frames):
        self.queue += frames
        if self.queue and self._next_departure is None:
            self._transmit()

    def _transmit(self):
        if not self._is_stalled:
            super()._transmit()


class AnySizeInput(MemoryRing, SimulatedInput):
    """The simulator's own input takes only frames of the right size."""

    __init__ = SimulatedInput.__init__

    def receive(self, most):
        frames = []
        while len(frames) < min(most, self.room_to_the_end) and self.has(1):
            frames.append(self._waiting.popleft()[1])
            self._time_the_first()
        return self.put(frames) if frames else None


class FrameChecks:
    """Holds every coded frame against the exported code. `blocks` are the parts of streams that the source has sent.

    The simulator takes an exception in a listener for a node's crash, so frames are only noted there, for `check`.
    """

    def __init__(self, code, frame_bytes, links, mode, are_repaired):
        self._code, self._frame_bytes, self.blocks = code, frame_bytes, []
        self._terms = {edge: code.terms(edge) for edge in links}
        self._source_edges = code.outputs(code.export["source"])
        self.modes = [((0, 0), mode)]  # each with the run and generation from which it is in force
        self.levels = defaultdict(list)  # by run and stream: the level that each byte was accepted under
        self._heard, self._keys = [], set()
        self._generations = defaultdict(dict)  # the source's payloads, until each of its edges has had one
        self._arrived = defaultdict(set)  # by edge, generation and mode: the payloads that reached the head
        for edge, link in links.items():
            link.at_the_tail.append(functools.partial(self._note, self._check_sent, edge))
            link.at_the_head.append(functools.partial(self._note, self._add_arrived, edge))
            if are_repaired:  # a head can then have any frame that was sent
                link.at_the_tail.append(functools.partial(self._note, self._add_arrived, edge))

    def check(self):
        heard, self._heard = self._heard, []
        for handle, edge, frame in heard:
            handle(edge, *oracle.split_frame(frame))

    def _note(self, handle, edge, frames):
        coded = [frame for frame in frames if len(frame) == self._frame_bytes and not oracle.kind_of(frame)]
        self._heard += [(handle, edge, frame) for frame in coded]

    def _add_arrived(self, edge, stamp, mode, payload):
        self._arrived[edge, stamp, mode].add(payload)

    def _check_sent(self, edge, stamp, mode, payload):
        if edge not in self._source_edges:
            self._check_relay(edge, stamp, mode, payload)
            return
        payloads = self._generations[stamp, mode]
        payloads[edge] = payload
        if len(payloads) == len(self._source_edges):
            self._check_source(stamp, mode, [payloads.pop(each) for each in self._source_edges])

    def _check_source(self, stamp, mode, payloads):
        in_force = next(each for since, each in reversed(self.modes) if since <= stamp)
        assert in_force.rate, "the source sent at rate 0"
        block, keys = oracle.source_inputs(self._code, mode, payloads)
        assert not keys or keys not in self._keys, "a key was used twice"
        self._keys.add(keys)
        stream, position, data = oracle.split_block(block)
        self.blocks += [(position, position + len(data))] * bool(data)
        levels = self.levels[stamp[0], stream]
        levels += [in_force.level] * (position + len(data) - len(levels))  # a file is accepted as it is first read
        floor = max(levels[position : position + len(data)], default=0)
        assert mode == in_force if floor <= in_force.level else mode[1] >= floor

    def _check_relay(self, edge, stamp, mode, payload):
        sums = {bytes(len(payload))}
        for source, coefficient in self._terms[edge].items():
            inputs = self._arrived[source, stamp, mode]
            sums = {oracle.combine([1, coefficient], [total, each]) for total in sums for each in inputs}
        assert payload in sums, f"{edge} carried something other than the whole sum"


class NoFrameChecks:
    """For lanes, random relays and users' relays, where only what the sinks deliver is judged."""

    def __init__(self):
        self.modes, self.levels = [], defaultdict(list)

    def check(self):
        pass


@functools.cache
def _plan_and_oracle(topology, construction):
    made = plan(random_network(topology) if isinstance(topology, int) else topology, construction=construction)
    return made, oracle.Code(made.export())


class FaultyNetwork(contextlib.ExitStack):
    """A running emulation, for a `with` block. The `code` is a topology, or a random one's seed, and a construction.

    It may also be a `Plan`, whose frames are not held against the oracle.
    `packets` are those that were sent, and `pieces` the parts of the file that each sink has decoded.
    """

    def __init__(self, mode=None, code=("paper", "1"), seed=0, faults=(), mtu=128, window=16, repair=0, relays=None):
        super().__init__()
        self.plan, exported = (code, None) if isinstance(code, Plan) else _plan_and_oracle(*code)
        self.graph, self.rng, self.faults = self.plan.code.network, random.Random(seed), set(faults)
        self.packets, self.pieces, self._decoded = [], defaultdict(list), []
        self._lives, self._has_had_faults = dict.fromkeys(self.graph.nodes, 1), bool(faults)
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="slnc-faults-")))
        self._loop = self.enter_context(asyncio.Runner(loop_factory=VirtualTimeLoop)).get_loop()
        if "junk" in faults:
            self.enter_context(mock.patch.object(agent, "SimulatedInput", AnySizeInput))

        mode = Mode(*mode) if mode else self.rng.choice(self.plan.modes)
        options = EmulationOptions(backend="sim", log_dir=str(self.folder), repair=repair, seed=seed)
        settings = settings_for(
            self.plan, options, Fit(mtu, window, []), "faulty", mode, user_relays(self.plan, relays)
        )
        for sink in self.graph.sinks:
            settings.sink_folder(sink).mkdir()
        with mock.patch.object(backend, "SimulatedLink", functools.partial(FaultyLink, self.rng, self.faults)):
            self.backend = backend.SimulatedBackend(self.plan, settings, self._loop.clock)
        self.links = self.backend._links
        self.supervisor = self._loop.run_until_complete(self._make_supervisor(settings))
        frame_bytes = self.supervisor.code.wire.frame_bytes
        self.checks = NoFrameChecks()
        if exported:
            self.checks = FrameChecks(exported, frame_bytes, self.links, mode, are_repaired=bool(repair))
        self.enter_context(self.backend.while_a_user_waits(lambda: None))
        self.callback(lambda: self._loop.run_until_complete(self.supervisor.stop()))
        self.run(self.supervisor.start(silent))
        for sink in self.graph.sinks:
            self._watch_pieces(sink)

    async def _make_supervisor(self, settings):
        """It needs a running loop."""
        return Supervisor(self.plan, settings, self.backend)

    # Time

    def run(self, coroutine):
        """Run one of the controller's coroutines, and check what happened meanwhile."""
        result = self._loop.run_until_complete(coroutine)
        self.checks.check()
        lives = {name: each.running and each.life for name, each in self.supervisor.agents.items()}
        assert lives == self._lives, "a node crashed, and its traceback is in the captured stderr"
        while self._decoded:
            position, data = self._decoded.pop()
            assert (DESCRIPTOR.pack(len(FILE), b"file") + FILE).startswith(data, position)
        return result

    def wait(self, seconds=TICK):
        """Unless frames are being lost, no ring may fill up."""
        self.run(asyncio.sleep(seconds))
        if not (self._has_had_faults or any(link.is_cut for link in self.links.values())):
            assert all(link.head.count - link.head.oldest < link.head.kept for link in self.links.values())

    def settle(self):
        """End all faults, and run until no node asks for another step."""
        self.faults.clear()
        for link in self.links.values():
            link.is_cut = False
            link.stall(False)
        if not self.supervisor.mode.rate:
            self.switch((1, 0))
        give_up_at = self.backend.now() + 20
        while self._loop.clock._events:
            assert self.backend.now() < give_up_at, "the network never came to rest"
            self.wait(5 * TICK)

    # Requests

    def ask(self, name, request, attachment=b""):
        return self.run(self.supervisor.agents[name].call(request, attachment))

    def switch(self, mode):
        self.run(self.supervisor.switch(mode := Mode(*mode)))
        self.checks.modes.append((self.ask(self.graph.source, messages.GetOutstanding()).next_generation, mode))

    def send(self, size):
        """A numbered packet, of 2 more bytes than this."""
        self.packets.append(len(self.packets).to_bytes(2) + self.rng.randbytes(size))
        records = Records.of(1, self.packets[-1:]).data
        level = min(self.supervisor.mode.level, self.plan.capacity - 1)
        self.checks.levels[self.supervisor.source.life - 1, 0] += [level] * len(records)
        self.run(Traffic(self.supervisor).send_packets(records))

    def open_file(self, name, stream):
        """Write `FILE` under this name, unless it is there, and have the source open it."""
        if not (path := self.folder / name).exists():
            path.write_bytes(FILE)
        version, digests = self.run(take_version(str(path), silent))
        self.ask(self.graph.source, messages.OpenFile(stream, version, None), digests)
        return path

    def send_ranges(self, ranges):
        self.open_file("file", FILE_STREAM)
        assert self.ask(self.graph.source, messages.SendRanges(FILE_STREAM, ranges)).error is None

    def restart(self, name):
        """Kill the node, and wait until the supervisor has brought it back."""

        async def kill_and_wait():
            await self.supervisor.kill(name)
            async with asyncio.timeout(5):
                while self.supervisor.agents[name].life < self._lives[name]:
                    await asyncio.sleep(backend.RESTART_SECONDS)
                    if name in self.graph.sinks and self.supervisor.agents[name].running:
                        self._watch_pieces(name)

        self._lives[name] += 1
        self._has_had_faults = True
        self.run(kill_and_wait())

    def stall(self, name, is_stalled=True):
        """Keep the frames for this node waiting."""
        for edge in self.graph.incoming[name]:
            self.links[self.graph.edges[edge].id].stall(is_stalled)

    # Results

    def node(self, name):
        return self.supervisor.agents[name]._process._node

    def stats(self, name):
        """Of all its lives."""
        return self.run(self.supervisor.agents[name].state_and_stats())[1]

    def dropped(self):
        return sum((Counter(self.stats(name).dropped) for name in self.graph.nodes), Counter())

    def delivered(self, sink):
        path = self.supervisor.settings.sink_folder(sink) / "packets.pcap"
        return [record.packet for record in read_records(path)] if path.exists() else []

    def _watch_pieces(self, name):
        sink = self.node(name).sink
        poll = sink.poll

        def watched_poll(now):
            for delivery in poll(now):
                self._decoded += [(position, bytes(data)) for _, position, data in delivery.pieces]
                self.pieces[name] += [(position, position + len(data)) for _, position, data in delivery.pieces]
                yield delivery

        sink.poll = watched_poll
