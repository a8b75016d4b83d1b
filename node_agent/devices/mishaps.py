"""What a link does to frames as they leave, where the kernel cannot: losses in bursts, and noise."""

import random

import numpy as np

from ...algebra.field import Array
from ..protocol.links import Play
from ..protocol.wire import PAYLOAD_START


class Mishaps:
    """Its chance is not the keys': it may be predictable."""

    def __init__(self, seed: int | None = None) -> None:
        self._random = random.Random(seed)
        self._is_bad = False

    def befall(self, frames: Array, play: Play) -> Array:
        """What is left of the frames. The given ones are not changed."""
        if play.gemodel:
            frames = frames[self._survivors(len(frames), *play.gemodel)]
        if play.corrupt:
            frames = self._corrupted(frames, play.corrupt)
        return frames

    def _survivors(self, count: int, to_bad: float, to_good: float, in_bad: float, in_good: float) -> list[int]:
        """Gilbert and Elliott's chain, stepped once for each frame, as netem does."""
        survivors = []
        for number in range(count):
            if not self._happens(in_bad if self._is_bad else in_good):
                survivors.append(number)
            self._is_bad ^= self._happens(to_good if self._is_bad else to_bad)
        return survivors

    def _corrupted(self, frames: Array, percent: float) -> Array:
        hit = [number for number in range(len(frames)) if self._happens(percent)]
        if not hit:
            return frames
        generator = np.random.SFC64(self._random.getrandbits(64))
        shape = len(hit), frames.shape[1] - PAYLOAD_START
        noise = generator.random_raw(shape[0] * shape[1] // 8 + 1).view(np.uint8)
        frames = frames.copy()
        frames[hit, PAYLOAD_START:] = noise[: shape[0] * shape[1]].reshape(shape)
        return frames

    def _happens(self, percent: float) -> bool:
        return 100 * self._random.random() < percent
