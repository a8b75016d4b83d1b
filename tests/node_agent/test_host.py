"""Whole nodes on a `Host` that is not Linux: one process, virtual time, and a step only when one is owed."""

import heapq
import itertools
import json
import math
import subprocess
import sys
from collections import deque

import pytest

from slnc.controller import Mode, plan
from slnc.controller.core.observations import generator
from slnc.controller.emulation.daemon.supervisor import precoding
from slnc.controller.emulation.framing import code_format
from slnc.node_agent.nodes.host import Input
from slnc.node_agent.nodes.node import make_node
from slnc.node_agent.protocol import messages
from slnc.node_agent.protocol.blocks import Records
from slnc.node_agent.protocol.wire import LOST_ADDRESS
from slnc.node_agent.roles.link_model import delay_of
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.storage.pcap import read_records

EPOCH = 10**9
PACKETS = [number.to_bytes(2) * 100 for number in range(200)]


class VirtualInput(MemoryRing, Input):
    def __init__(self, frame_bytes, kept):
        super().__init__(frame_bytes, kept)
        self.due, self.last_due_at = deque(), 0.0

    def has(self, frames):
        return len(self.due) >= frames

    def wait(self):
        return None  # a frame arrives only when it is due

    def receive(self, most):
        count = min(most, self.room_to_the_end, len(self.due))
        return self.put([self.due.popleft() for _ in range(count)]) if count else None

    def overflows(self):
        return 0

    def foreign_frames(self):
        return 0


class VirtualOutput:
    is_idle = True

    def __init__(self, network, edge):
        self.network, self.edge, self.sent = network, edge, 0

    def send(self, frames):
        self.sent += len(frames)
        head, ring = self.network.heads[self.edge]
        for frame in map(bytes, frames):
            if not frame.startswith(LOST_ADDRESS):
                ring.last_due_at = max(self.network.now + delay_of(frame, ring.link), ring.last_due_at)
                self.network.at(ring.last_due_at, head.wake, ring.due.append, frame)

    def hold(self, is_held):
        assert not is_held


class VirtualHost:
    clocks, gathers_batches = None, False

    def __init__(self, network, name):
        self.network, self.name, self.steps = network, name, 0

    def wake(self, callback=None, *arguments):
        if callback:
            callback(*arguments)
        self.steps += 1
        if (wait := self.node.step(self.now())) is not None:
            self.network.at(self.now() + wait + 1e-9, self._end_wait, self.steps)

    def _end_wait(self, step):
        if step == self.steps:
            self.wake()

    def now(self):
        return self.network.now

    def date(self):
        return EPOCH + self.network.now

    def busy_seconds(self):
        return 0.0

    def ledger(self, kind):
        return kind()

    def open_input(self, port, frame_bytes, kept):
        ring = VirtualInput(frame_bytes, kept)
        self.network.heads[self.network.graph.incoming[self.name][port]] = self, ring
        return ring

    def wake_on_frames(self, is_on):
        assert is_on

    def open_output(self, port, most, dropped):
        return VirtualOutput(self.network, self.network.graph.outgoing[self.name][port])

    def open_tun(self, dropped):
        return None

    def send_acknowledgement(self, acknowledgement):
        source = self.network.source
        self.network.at(self.now(), source.wake, source.on_acknowledgements, [acknowledgement])
        return True

    def watch_acknowledgements(self, on_arrival):
        self.on_acknowledgements = on_arrival


class VirtualNetwork:
    """The paper's network at (2, 1), with the same `link` on every edge."""

    def __init__(self, folder, link):
        self.plan, self.folder, self.link = plan("paper"), folder, link
        self.graph = self.plan.code.network
        self.now, self.events, self.numbers, self.heads = 0.0, [], itertools.count(), {}
        self.hosts = {name: VirtualHost(self, name) for name in self.graph.nodes}
        self.source = self.hosts[self.graph.source]
        for name, host in self.hosts.items():
            host.node = make_node(self._configuration(name), host)
            self.at(0.0, host.wake)

    def at(self, when, function, *arguments):
        heapq.heappush(self.events, (when, next(self.numbers), function, arguments))

    def send(self, packets):
        """One every 5 ms. Returns when no node waits for anything."""
        for number, packet in enumerate(packets):
            request = messages.Accept(deadline=math.inf)
            self.at(number / 200, self.source.wake, self.source.node.handle, request, Records.of(1, [packet]).data)
        while self.events:
            self.now, _, function, arguments = heapq.heappop(self.events)
            assert self.now < 10, "the network never came to rest"
            function(*arguments)
        for host in self.hosts.values():
            host.node.finish()

    def _configuration(self, name):
        inputs, outputs = self.graph.incoming[name], self.graph.outgoing[name]
        links = messages.NodeLinks([self.link] * len(inputs), [self.link] * len(outputs))
        names = [list(map(str, edges)) for edges in (inputs, outputs)]
        ports = messages.Ports("native", *names, list(range(len(outputs))), [], [], links, [])
        code = code_format(self.plan, 228, 256, emulation=1, repair=self.link.repair)
        return messages.Configure(code.as_message(), ports, 0, 0, self._role(name))

    def _role(self, name):
        graph, made = self.graph, self.plan
        network = messages.NetworkParameters(lag=0.1, in_transit=64, lossy=bool(self.link.loss))
        if name == graph.source:
            no_traffic = messages.Generate(0, 1)
            return messages.SourceRole(len(graph.sinks), precoding(made, Mode(2, 1)), False, no_traffic, network, None)
        if name not in graph.sinks:
            return messages.RelayRole(made.code.kernels[name].tolist())
        matrix, rows = generator(made.code, made.family, graph.incoming[name])
        paths = messages.Paths([False] * len(graph.incoming[name]), network)
        (folder := self.folder / name).mkdir()
        number = graph.sinks.index(name)
        return messages.SinkRole(number, None, matrix.tolist(), list(rows.items()), None, str(folder), 0, paths, None)


@pytest.mark.parametrize("settings", [{}, {"delay": 0.01, "jitter": 0.002}, {"delay": 0.01, "loss": 2, "repair": 50}])
def test_every_packet_arrives_and_then_no_node_asks_for_another_step(tmp_path, settings):
    network = VirtualNetwork(tmp_path, messages.LinkParameters(**settings))
    network.send(PACKETS)
    for sink in ("t1", "t2"):
        assert [record.packet for record in read_records(tmp_path / sink / "packets.pcap")] == PACKETS
        stats = network.hosts[sink].node.handle(messages.GetStats(), b"")
        assert bool(stats.counters.get("repaired")) == ("loss" in settings)


def test_logs_are_on_the_hosts_clock_and_no_frame_waits_for_a_batch(tmp_path):
    VirtualNetwork(tmp_path, messages.LinkParameters()).send(PACKETS)
    entries = [json.loads(line) for line in (tmp_path / "t1" / "log.jsonl").read_text().splitlines()]
    assert max(int(latency) for entry in entries for latency in entry["latency_us"]) <= 1
    assert all(EPOCH <= entry["since"] <= entry["time"] < EPOCH + 1 for entry in entries)
    assert {record.microseconds // 10**6 for record in read_records(tmp_path / "t1" / "packets.pcap")} == {EPOCH}


def test_nodes_load_nothing_of_linux():
    program = "import sys, slnc.node_agent.nodes.node; print(*sys.modules)"
    assert "slnc.node_agent.linux" not in subprocess.check_output([sys.executable, "-c", program], text=True).split()
