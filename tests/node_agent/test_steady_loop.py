"""The relay's loop in C, beside the Python role on the same frames. Here its rings are arrays, its links sockets."""

import random
import socket
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import unavailable

from slnc.algebra import acceleration
from slnc.algebra.regions import native_tables
from slnc.controller import Mode
from slnc.node_agent.linux.steady_loop import NativeLoop
from slnc.node_agent.protocol.wire import CodeFormat, Wire, shared_field
from slnc.node_agent.roles.inbox import Inbox
from slnc.node_agent.roles.recoding import OrderedRelay
from slnc.node_agent.roles.relay import Relay
from slnc.node_agent.roles.ring import MemoryRing
from slnc.node_agent.roles.user_relay import KernelMixer

FRAMES, ENTRIES, FRAME_START = 40, 48, 66
WIRE = Wire(plan=7, emulation=9, capacity=3, payload_bytes=100)


@pytest.fixture(scope="module")
def forward():
    try:
        from slnc.node_agent.linux._steady import forward
    except ImportError:
        unavailable("the C extension is not built")
    return forward


def frame(rng, generation, mode=(2, 1), run=0):
    (header,) = WIRE.headers(Mode(*mode), run, range(generation, generation + 1))
    return header.tobytes() + rng.randbytes(WIRE.payload_bytes)


FAULTS = {
    "none": lambda rng, frames, at, generation: None,
    "lost": lambda rng, frames, at, generation: frames.pop(at),
    "repeated": lambda rng, frames, at, generation: frames.insert(at, frame(rng, generation - 1)),
    "cut short": lambda rng, frames, at, generation: frames.insert(at, frames[at][:-1]),
    "other mode": lambda rng, frames, at, generation: frames.insert(at, frame(rng, generation, mode=(1, 1))),
    "other run": lambda rng, frames, at, generation: frames.insert(at, frame(rng, generation, run=1)),
    "bad check": lambda rng, frames, at, generation: frames.insert(at, frames[at][:41] + b"?" * 101),
}


def as_a_ring(frames, start):
    entries = np.zeros((ENTRIES, 256), np.uint8)
    for number, data in enumerate(frames):
        entry = entries[(start + number) % ENTRIES]
        entry[FRAME_START : FRAME_START + len(data)] = np.frombuffer(data, np.uint8)
        entry.view(np.uint32)[:2] = 1, len(data)
    return entries.view(np.uint32)


def by_the_role(code, kernel, streams):
    rings = [MemoryRing(WIRE.frame_bytes, 4 * FRAMES) for _ in streams]
    inbox = Inbox(code, rings, Counter())
    relay, sent = Relay(code.field, kernel, inbox), [[] for _ in kernel.T]
    for arrivals in zip(*streams, strict=False):
        for port, data in enumerate(arrivals):
            for batch in inbox.add(port, rings[port].put([data])):
                for output, frames in relay.forward(port, batch):
                    sent[output] += [row.tobytes() for row in frames]
    return sent


def test_the_role_keeps_the_frames_while_one_that_was_overtaken_may_still_come():
    rng, rings = random.Random(0), [MemoryRing(WIRE.frame_bytes, FRAMES) for _ in range(2)]
    inbox = Inbox(CodeFormat(shared_field(256, 0x11D), 1, WIRE, window=FRAMES), rings, Counter())

    def is_in_step_after(*generations_by_port):
        for port, generations in enumerate(generations_by_port):
            list(inbox.add(port, rings[port].put([frame(rng, generation) for generation in generations])))
        return inbox.is_in_step

    assert is_in_step_after([0], [0]) and not is_in_step_after([1])
    assert not is_in_step_after([2], [2]) and is_in_step_after(range(3, 20), range(3, 20))


def test_the_rings_are_emptied_even_if_an_output_is_full(forward):
    """A socket whose ring keeps a frame is readable, so its relay would never sleep."""
    ring, full = MemoryRing(WIRE.frame_bytes, FRAMES), SimpleNamespace(can_send_at_once=False)
    ring.entries = None
    ring.put([frame(random.Random(0), 0)])
    code = CodeFormat(shared_field(256, 0x11D), 1, WIRE, window=FRAMES)
    assert NativeLoop(code, np.ones((1, 1), np.int32), [ring], [full], -1).run(b"") == (0, True) and ring.oldest == 1


def test_a_users_relay_that_restarts_late_does_not_crawl_through_the_past():
    ring = MemoryRing(WIRE.frame_bytes, FRAMES)
    code = CodeFormat(shared_field(256, 0x11D), 1, WIRE, window=FRAMES)
    inbox = Inbox(code, [ring], Counter())
    relay = OrderedRelay(inbox, KernelMixer(code, np.ones((1, 1), np.int32), [1]), None, lag=0, most_a_turn=16)
    list(inbox.add(0, ring.put([late := frame(random.Random(0), 10**6)])))
    assert [frames.tobytes() for _, frames in relay.poll(0)] == [late]


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("seed", range(8))
def test_it_sends_what_the_role_does_and_stops_at_the_first_unusual_frame(forward, fault, seed):
    rng = random.Random(f"{seed} {fault}")
    code = CodeFormat(shared_field(*rng.choice([(256, 0x11D), (65536, 0x1100B)])), 1, WIRE, window=FRAMES)
    inputs, outputs, first = rng.randint(1, 3), rng.randint(1, 3), rng.choice([1, 65_520, 2**40])
    kernel = np.array([rng.choices([1, 2, code.field.order - 1], k=outputs) for _ in range(inputs)], np.int32)
    streams = [[frame(rng, first + number) for number in range(FRAMES)] for _ in range(inputs)]
    at = FRAMES if fault == "none" else rng.randrange(FRAMES - 1)
    FAULTS[fault](rng, rng.choice(streams), at, first + at)

    starts = [rng.randrange(ENTRIES) for _ in streams]
    rings = tuple(map(as_a_ring, streams, starts))
    links = [socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET) for _ in range(outputs + 1)]
    (wake, waker), *links = links
    if fault == "none":
        waker.send(b"a request")
    ports = np.array([*((-1, start) for start in starts), *((tail.fileno(), 0) for tail, _ in links)], np.int64)
    header = np.frombuffer(bytearray(frame(rng, first)[14:42]), np.uint32)
    arithmetic = rng.choice(acceleration.native.paths()), code.symbols.width, *native_tables(code.field, kernel)
    batch = np.empty((outputs, 64 if fault == "none" else 7, WIRE.frame_bytes), np.uint8)
    generations, _, was_woken = forward(*arithmetic, rings, ports, header, batch, wake.fileno())

    assert (generations, was_woken) == (at, fault == "none") and ports[inputs:, 1].tolist() == [at] * outputs
    assert [[head.recv(4096) for _ in range(at)] for _, head in links] == [
        sent[:at] for sent in by_the_role(code, kernel, streams)
    ]
    assert [np.count_nonzero(ring[:, 0]) for ring in rings] == [len(stream) - at for stream in streams]
    for end in (wake, waker, *(end for link in links for end in link)):
        end.close()
