"""The link model: what one direction of an edge does to its frames. It is the same on every kernel.

A frame first meets the link's queue, which drops it if `queue` frames are waiting already. It then takes its share of
the bandwidth, and a tap hears it. Only after that can it be lost, and it reaches the far end after the delay.

Loss, noise and jitter are functions of the link's seed and of the frame's place in its stream. So a seed gives the
same frames the same fate, however they are batched. No key ever comes from that seed.

NumPy is slow for a lone frame, so each draw has a twin on plain integers that gives exactly the same number.
"""

import enum
import math
from collections import Counter

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import LOST_ADDRESS, PAYLOAD_START, identities, identity

BURST_SECONDS = 0.015  # a link that was idle sends this much at once, which makes up for a timer that fired late
LEAST_BURST_FRAMES = 2
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
_MIXERS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_WORD_BYTES, _WORD_MASK = 8, 2**64 - 1
_TO_PERCENT = 100 / (2**64 + 2**12)  # rounding must not reach 100
_LOST_ADDRESS = np.frombuffer(LOST_ADDRESS, np.uint8)


class _Purpose(enum.IntEnum):
    """Each has draws of its own, so that a frame's loss says nothing about its jitter."""

    LOSS = 1
    BURST_LOSS = 2
    BURST_STATE = 3
    CORRUPTION = 4
    NOISE = 5
    JITTER = 6


class DropTailQueue:
    """Counts the frames that wait for a link of a known speed. The frames themselves wait in the host."""

    def __init__(self) -> None:
        self._frames_a_second = 0.0
        self._waiting = -math.inf  # below 0, so many frames could leave at once
        self._counted_at = 0.0

    def set_speed(self, frames_a_second: float, now: float) -> None:
        """0 is no limit."""
        self._drain(now)
        self._frames_a_second = frames_a_second

    def room(self, limit: float, now: float) -> float:
        """How many more frames fit, if at most `limit` may wait."""
        self._drain(now)
        return max(limit - self._waiting, 0.0)

    def add(self, frames: float, now: float) -> None:
        self._drain(now)
        self._waiting += frames

    def _drain(self, now: float) -> None:
        sent = (now - self._counted_at) * self._frames_a_second
        burst = max(LEAST_BURST_FRAMES, BURST_SECONDS * self._frames_a_second)
        self._waiting = max(self._waiting - sent, -burst) if self._frames_a_second else -math.inf
        self._counted_at = now


class LinkModel:
    """At the end that sends. What the link loses is counted in `dropped`. Noise begins at `symbols_start`."""

    def __init__(self, dropped: Counter[str], symbols_start: int = PAYLOAD_START) -> None:
        self._dropped, self._symbols_start = dropped, symbols_start
        self._link = LinkParameters()
        self._queue = DropTailQueue()
        self._is_in_a_burst = False

    def configure(self, link: LinkParameters, now: float) -> None:
        self._link = link
        self._queue.set_speed(link.frames_a_second, now)

    def transmit(self, frames: Array, now: float) -> Array:
        """The frames that go on the wire. Those that will not arrive have `LOST_ADDRESS` as their destination.

        The given frames are not changed, since other edges may share them. They are copied only if one is impaired.
        """
        link = self._link
        if link.frames_a_second:
            frames = self._admitted(frames, now)
        if not (len(frames) and (link.loss or link.gemodel or link.corrupt)):
            return frames

        corrupted, lost = self._fate_of_one(frames[0].data) if len(frames) == 1 else self._fates(frames)
        if corrupted or lost:
            frames = frames.copy()
        if corrupted:
            names = identities(frames[corrupted])
            frames[corrupted, self._symbols_start :] = _noise(link.seed, names, frames.shape[1] - self._symbols_start)
        if lost:
            frames[lost, : len(LOST_ADDRESS)] = _LOST_ADDRESS
        return frames

    def _admitted(self, frames: Array, now: float) -> Array:
        if self._link.queue:
            fitting = int(self._queue.room(self._link.queue, now))
            self._dropped["queue_full"] += max(len(frames) - fitting, 0)
            frames = frames[:fitting]
        self._queue.add(len(frames), now)
        return frames

    def _fates(self, frames: Array) -> tuple[list[int], list[int]]:
        """The rows that are corrupted, and the rows that are lost."""
        link, names = self._link, identities(frames)
        corrupted, lost = [], []
        if link.corrupt:
            corrupted = np.flatnonzero(_percentiles(link.seed, _Purpose.CORRUPTION, names) < link.corrupt).tolist()
        if link.loss or link.gemodel:
            lost = np.flatnonzero(self._lost(names)).tolist()
        return corrupted, lost

    def _fate_of_one(self, frame: memoryview) -> tuple[list[int], list[int]]:
        link, name = self._link, identity(frame)
        is_corrupted = link.corrupt and _percentile(link.seed, _Purpose.CORRUPTION, name) < link.corrupt
        corrupted = [0] if is_corrupted else []
        if link.gemodel:
            chance = self._step_the_chain(_percentile(link.seed, _Purpose.BURST_STATE, name))
            if _percentile(link.seed, _Purpose.BURST_LOSS, name) < chance:
                self._dropped["burst_loss"] += 1
                return corrupted, [0]
        if link.loss and _percentile(link.seed, _Purpose.LOSS, name) < link.loss:
            self._dropped["loss"] += 1
            return corrupted, [0]
        return corrupted, []

    def _lost(self, names: Array) -> Array:
        link = self._link
        in_bursts = self._lost_in_bursts(names) if link.gemodel else np.zeros(len(names), bool)
        singly = _percentiles(link.seed, _Purpose.LOSS, names) < link.loss
        self._dropped["burst_loss"] += int(np.count_nonzero(in_bursts))
        self._dropped["loss"] += int(np.count_nonzero(singly & ~in_bursts))
        return in_bursts | singly

    def _lost_in_bursts(self, names: Array) -> Array:
        draws = _percentiles(self._link.seed, _Purpose.BURST_STATE, names).tolist()
        chances = np.array([self._step_the_chain(draw) for draw in draws])
        return _percentiles(self._link.seed, _Purpose.BURST_LOSS, names) < chances

    def _step_the_chain(self, draw: float) -> float:
        """Gilbert and Elliott's chain steps once for each frame, as in netem. Returns that frame's chance of loss."""
        to_bad, to_good, loss_if_bad, loss_if_good = self._link.gemodel
        if self._is_in_a_burst:
            self._is_in_a_burst = draw >= to_good
            return loss_if_bad
        self._is_in_a_burst = draw < to_bad
        return loss_if_good


def delays(frames: Array, link: LinkParameters) -> Array:
    """In seconds, for each frame. The receiver reads frames in order, so jitter never lets one overtake another."""
    if not link.jitter:
        return np.full(len(frames), link.delay)
    uniform = _percentiles(link.seed, _Purpose.JITTER, identities(frames)) / 100
    return link.delay + link.jitter * (2 * uniform - 1)


def delay_of(frame: bytes | memoryview, link: LinkParameters) -> float:
    """`delays` for one frame, which must have a whole header."""
    if not link.jitter:
        return link.delay
    uniform = _percentile(link.seed, _Purpose.JITTER, identity(frame)) / 100
    return link.delay + link.jitter * (2 * uniform - 1)


def _percentiles(seed: int, purpose: _Purpose, names: Array) -> Array:
    """A uniform draw from 0 to 100 for each frame."""
    return _draws(seed, purpose, names) * _TO_PERCENT


def _percentile(seed: int, purpose: _Purpose, name: tuple[int, int]) -> float:
    stream, generation = name
    key = seed + purpose * _GOLDEN_RATIO
    return _mixed_word(_mixed_word(stream + key) + generation * _GOLDEN_RATIO) * _TO_PERCENT


def _noise(seed: int, names: Array, length: int) -> Array:
    steps = np.arange(divide_up(length, _WORD_BYTES), dtype=np.uint64) * np.uint64(_GOLDEN_RATIO)
    words = _mixed(_draws(seed, _Purpose.NOISE, names)[:, None] + steps)
    return words.view(np.uint8)[:, :length]


def _draws(seed: int, purpose: _Purpose, names: Array) -> Array:
    """64 random bits for each frame."""
    key = np.uint64((seed + purpose * _GOLDEN_RATIO) % 2**64)
    streams, generations = names.T
    return _mixed(_mixed(streams + key) + generations * np.uint64(_GOLDEN_RATIO))


def _mixed(words: Array) -> Array:
    """The output function of Steele, Lea and Flood's SplitMix64."""
    words = (words ^ (words >> 30)) * np.uint64(_MIXERS[0])
    words = (words ^ (words >> 27)) * np.uint64(_MIXERS[1])
    return words ^ (words >> 31)


def _mixed_word(word: int) -> int:
    word &= _WORD_MASK
    word = (word ^ (word >> 30)) * _MIXERS[0] & _WORD_MASK
    word = (word ^ (word >> 27)) * _MIXERS[1] & _WORD_MASK
    return word ^ (word >> 31)
