"""Calls the extensions with arguments that nearly fit. Prints calls taken and refused, and generations coded."""

import random
import socket

import _frames
import _native
import _steady
import numpy as np

rng = random.Random(0)
sender, receiver = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)


def near(value):
    return max(value + rng.choice([-1, 1, 7]), 0) if rng.random() < 0.04 else value


def array(*shape, dtype=np.uint8):
    made = np.zeros([near(size) for size in shape], dtype if rng.random() < 0.98 else np.int16)
    return rng.choices([made, made[::-1], made[..., ::2], made.ravel(), None], [90, 5, 1, 1, 1])[0]


def run_the_steady_loop(width, inputs, outputs, maps):
    """On rings whose first frames do come next. Its output is a socket that fills up, and it is woken at once."""
    frame_bytes, entries = 42 + width * rng.randint(1, 60), rng.randint(1, 6)
    rings = tuple(array(entries, 64, dtype=np.uint32) for _ in range(inputs))
    for ring in rings:
        for generation, entry in enumerate(ring if ring is not None and ring.shape[1:] == (64,) else ()):
            entry[:2] = 1, frame_bytes
            entry[25:27] = np.array([generation, generation * 65521], ">u4").view(np.uint32).astype(entry.dtype)
    terms, ports = array(outputs, inputs, dtype=np.int32), array(inputs + outputs, 2, dtype=np.int64)
    if terms is not None and ports is not None:
        terms.flat = [near(rng.randint(0, maps - 1)) - rng.choice([0, 0, 1, 2]) for _ in range(terms.size)]
        ports.flat = [*[-1, near(0)] * inputs, *[unread.fileno(), 0] * outputs]
    tables = rng.choice(_native.paths()), near(width), array(maps * width**2, 40), terms
    buffers = rings, ports, array(7, dtype=np.uint32), array(outputs, rng.randint(1, 4), frame_bytes)
    generations, _, _ = _steady.forward(*tables, *buffers, woken.fileno())
    return generations


unread, woken = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)
unread.send(b"a request")
coded = 0
for _ in range(3000):
    try:
        coded += run_the_steady_loop(*(rng.randint(1, most) for most in (2, 3, 3, 4)))
    except (ValueError, TypeError, BufferError):
        continue

taken = refused = 0
for _ in range(6000):
    width, stripes, inputs, outputs, rows, maps = (rng.randint(1, most) for most in (2, 3, 3, 5, 3, 4))
    length = rng.randint(0, 150) * width * stripes
    terms = array(outputs * stripes, inputs * stripes, dtype=np.int32)
    if terms is not None:
        terms.flat = [
            rng.randint(-2, maps - 1) if rng.random() < 0.99 else rng.choice([-3, maps]) for _ in range(terms.size)
        ]
    payloads = tuple(array(rows, length) for _ in range(near(inputs)))
    shape = near(width), near(stripes)
    try:
        _native.multiply(
            rng.choice(_native.paths()),
            *shape,
            array(maps * width**2, 40),
            terms,
            payloads,
            array(outputs, rows, length),
        )
        for _ in range(_frames.send(sender.fileno(), array(rows, length))):
            receiver.recv(4096)
        for call in (_frames.filled, _frames.hand_back):
            call(array(8, 4, dtype=np.uint32), near(rng.randint(0, 4)), near(rng.randint(4, 8)))
        taken += 1
    except (ValueError, TypeError, BufferError):
        refused += 1
print(taken, refused, coded)
