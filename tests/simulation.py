"""The product's own source, relays and sinks, joined in memory by edges that misbehave on a seeded schedule.

Every frame that a node sends is checked against the exported code by the oracle.
"""

import functools
import random
from collections import Counter, defaultdict

import oracle

from slnc.controller import Mode, plan
from slnc.controller.core.observations import generator
from slnc.controller.emulation.daemon.supervisor import precoding
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.roles.backlog import FileBacklog, Precoder
from slnc.node_agent.roles.decoding import Decoders
from slnc.node_agent.roles.inbox import Inbox, frames_to_keep
from slnc.node_agent.roles.relay import Relay
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.roles.sink import Sink
from slnc.node_agent.roles.source import Source

FAULTS = ("lose", "duplicate", "reorder", "late", "corrupt", "junk", "down", "restart")
FILE = random.Random(0).randbytes(1500)
WINDOW, TICK = 16, 0.05


class Blueprint:
    """What is the same for all schedules on one plan."""

    def __init__(self, topology, construction):
        self.plan = made = plan(topology, construction=construction)
        self.network, self.oracle = made.code.network, oracle.Code(made.export())
        self.code = code_format(made, 128, WINDOW, emulation=1)
        self.precoder = functools.cache(lambda mode: Precoder.of(self.code, precoding(made, mode)))
        self.decoders = {
            sink: Decoders(self.code, *generator(made.code, made.family, self.network.incoming[sink]))
            for sink in self.network.sinks
        }
        self.terms = {edge: self.oracle.terms(edge) for edge in self.oracle.edges}


class Node:
    def __init__(self, blueprint, name, run, rejoins):
        code, kernel = blueprint.code, blueprint.plan.code.kernels.get(name)
        self.rings = [MemoryRing(code.wire.frame_bytes, frames_to_keep(code)) for _ in blueprint.network.incoming[name]]
        self.dropped = Counter()
        self.inbox = Inbox(code, self.rings, self.dropped, run)
        self.relay = None if kernel is None else Relay(code.field, kernel, self.inbox)
        self.sink = None
        if name in blueprint.decoders:
            self.sink = Sink(code, blueprint.network.sinks.index(name), blueprint.decoders[name], self.inbox, rejoins)


class Simulation:
    def __init__(self, blueprint, seed, faults=()):
        self.blueprint, self.network, self.faults = blueprint, blueprint.network, faults
        self.faults_at_first = faults
        self.rng, self.now, self.run = random.Random(seed), 0.0, -1
        self.mode = self.rng.choice(blueprint.plan.modes)
        self.queues = defaultdict(list)  # by edge: (when it is due, frame)
        self.down, self.frame_seconds, self.pieces = set(), {}, defaultdict(list)
        self.packets, self.blocks, self.delivered = [], [], defaultdict(list)
        self._arrived = defaultdict(set)  # by edge and generation: the payloads that reached the far end
        self._keys = set()
        self._restart_source()
        self.nodes = {name: Node(blueprint, name, 0, False) for name in self.network.order[1:]}

    def switch(self, mode):
        if self.rng.random() < 0.5:
            self._emit(self.source.flush())
        self.mode = mode
        self.source.switch(self.blueprint.precoder(mode), mode.rate == 0)

    def send(self, size):
        packet = len(self.packets).to_bytes(2) + self.rng.randbytes(size)
        assert self.source.accept(Records.of(1, [packet]), self.now)
        self.packets.append(packet)
        self._accepted_under += [min(self.mode.level, self.blueprint.plan.capacity - 1)] * (len(packet) + 6)

    def want(self, ranges):
        self._file.want(ranges)
        self.source.send_file(self._file)

    def restart(self, name):
        if name == self.network.source:
            self._restart_source()
        else:
            self.nodes[name] = Node(self.blueprint, name, self.run, True)

    def run_steps(self, steps):
        rng, capacity = self.rng, self.blueprint.plan.capacity
        for _ in range(steps):
            if rng.random() < 0.5:
                self.send(rng.choice([1, 20, 62, 150, 400]))
            if rng.random() < 0.3:
                self.switch(Mode(rate := rng.randint(0, capacity), rng.randint(0, capacity - rate)))
            if rng.random() < 0.15:  # the next stretch of the file, or an earlier one again
                start = rng.choice([self._file_wanted, rng.randint(0, self._file_wanted)])
                stop = min(start + rng.randint(1, 300), len(FILE))
                self._file_wanted = max(self._file_wanted, stop)
                self.want([(start, stop)])
            if self._strikes("down"):
                self.down ^= {rng.choice([*self.down, rng.choice(self.network.edges).id])}
            if self._strikes("restart"):
                self.restart(rng.choice(self.network.order))
            self.tick(laziness=0.3)

    def settle(self):
        """End all faults, and run until the source has nothing more to do."""
        self.faults, self.down = (), set()
        if not self.mode.rate:
            self.switch(Mode(1, 0))
        for _ in range(400):
            self.tick()
            if self.source.wait(self.now) is None and not any(self.queues.values()):
                return
        raise AssertionError("the network never came to rest")

    def tick(self, laziness=0.0):
        self.now += TICK
        self._emit(self.source.poll(self.now))
        for name, node in self.nodes.items():
            if self.rng.random() >= laziness:
                self._step(name, node)

    def _emit(self, outgoing):
        generations = defaultdict(list)
        for port, batch in outgoing:
            self._transmit(self.network.source, port, frames := [frame.tobytes() for frame in batch])
            for frame in frames:
                generations[frame[:42]].append(frame)
        for frames in generations.values():
            self._check_source(frames)

    def _restart_source(self):
        self.run += 1
        blueprint = self.blueprint
        sinks, precoder = len(self.network.sinks), blueprint.precoder(self.mode)
        self.source = Source(blueprint.code, self.run, sinks, precoder, self.mode.rate == 0)
        self._file = FileBacklog(7, lambda position, length: FILE[position : position + length])
        self._file_wanted, self._accepted_under, self._file_read_under = 0, [], []

    def _strikes(self, fault):
        return fault in self.faults and self.rng.random() < 0.04

    def _check_source(self, frames):
        _, mode, _ = oracle.split_frame(frames[0])
        block, keys = oracle.source_inputs(self.blueprint.oracle, mode, [frame[42:] for frame in frames])
        assert self.mode.rate, "the source sent at rate 0"
        assert not keys or keys not in self._keys, "a key was used twice"
        self._keys.add(keys)
        stream, position, data = oracle.split_block(block)
        self.blocks += [(position, position + len(data))] * bool(data)
        levels = self._file_read_under if stream else self._accepted_under
        levels += [self.mode.level] * (position + len(data) - len(levels))
        floor = max(levels[position : position + len(data)], default=0)
        assert mode == self.mode if floor <= self.mode.level else mode[1] >= floor

    def _check_relay(self, edge, frame):
        stamp, mode, payload = oracle.split_frame(frame)
        terms = self.blueprint.terms[edge]
        sums = {bytes(len(payload))}
        for source, coefficient in terms.items():
            inputs = self._arrived[source, stamp, mode]
            sums = {oracle.combine([1, coefficient], [total, each]) for total in sums for each in inputs}
        assert payload in sums, f"{edge} carried something other than the whole sum"

    def _transmit(self, name, port, frames):
        edge, rng = self.network.edges[self.network.outgoing[name][port]].id, self.rng
        for frame in frames:
            if name != self.network.source:
                self._check_relay(edge, frame)
            if edge in self.down or self._strikes("lose"):
                continue
            if self._strikes("corrupt"):
                at = rng.randrange(14, len(frame))
                frame = frame[:at] + bytes([frame[at] ^ rng.randint(1, 255)]) + frame[at + 1 :]
            if self._strikes("junk"):
                self.queues[edge].append(
                    (self.now, rng.choice([frame[: rng.randrange(len(frame))], rng.randbytes(len(frame))]))
                )
            for _ in range(1 + self._strikes("duplicate")):
                delay = TICK * (self._strikes("reorder") + 15 * self._strikes("late"))
                if edge in self.frame_seconds:
                    delay = (
                        max([self.now, *(when for when, _ in self.queues[edge])]) + self.frame_seconds[edge] - self.now
                    )
                self.queues[edge].append((self.now + delay, frame))

    def _step(self, name, node):
        for port, (index, ring) in enumerate(zip(self.network.incoming[name], node.rings, strict=True)):
            edge = self.network.edges[index].id
            due = [frame for when, frame in self.queues[edge] if when <= self.now]
            self.queues[edge] = [entry for entry in self.queues[edge] if entry[0] > self.now]
            for frame in filter(lambda frame: len(frame) == ring.frames.shape[1], due):
                stamp, mode, payload = oracle.split_frame(frame)
                self._arrived[edge, stamp, mode].add(payload)
            while due:
                arrived, due = due[: ring.room_to_the_end], due[ring.room_to_the_end :]
                for batch in node.inbox.add(port, ring.put(arrived)):
                    for output, frames in node.relay.forward(port, batch) if node.relay else ():
                        self._transmit(name, output, [frame.tobytes() for frame in frames])
        if node.sink:
            for delivery in node.sink.poll(self.now):
                self.delivered[name] += [packet.tobytes() for _, rows in delivery.packets for packet in rows]
                assert all(FILE[position:].startswith(data) for _, position, data in delivery.pieces)
                self.pieces[name] += [(position, position + len(data)) for _, position, data in delivery.pieces]
            self.source.acknowledge([node.sink.acknowledgement])
        node.inbox.release(node.relay.partners if node.relay else {}, node.sink.oldest_needed if node.sink else None)
        if not self.faults_at_first and not self.down:
            assert all(ring.count - ring.oldest < ring.kept for ring in node.rings)
