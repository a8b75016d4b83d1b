"""Calls the extension with arguments that nearly fit. Prints how many calls it took, and how many it refused."""

import random
import socket

import _frames
import _native
import numpy as np

rng = random.Random(0)
sender, receiver = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM)


def near(value):
    return max(value + rng.choice([-1, 1, 7]), 0) if rng.random() < 0.04 else value


def array(*shape, dtype=np.uint8):
    made = np.zeros([near(size) for size in shape], dtype if rng.random() < 0.98 else np.int16)
    return rng.choices([made, made[::-1], made[..., ::2], made.ravel(), None], [90, 5, 1, 1, 1])[0]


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
print(taken, refused)
