"""The link model: what one direction of an edge does to its frames. It is the same on every kernel.

A frame first meets the link's queue, which drops it if `queue` frames are waiting already. It then takes its share of
the bandwidth, and a tap hears it. Only after that can it be lost, and it reaches the far end after the delay.

Loss, noise and jitter are functions of the link's seed and of the frame's place in its stream. So a seed gives the
same frames the same fate, however they are batched. No key ever comes from that seed.
"""

import enum
import math
from collections import Counter

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.integers import divide_up
from slnc.node_agent.protocol.messages import LinkParameters
from slnc.node_agent.protocol.wire import LOST_ADDRESS, PAYLOAD_START, identities

BURST_SECONDS = 0.015  # a link that was idle sends this much at once, which makes up for a timer that fired late
LEAST_BURST_FRAMES = 2
_GOLDEN_RATIO = 0x9E3779B97F4A7C15
_WORD_BYTES = 8


class _Purpose(enum.IntEnum):
    """Each has draws of its own, so that a frame's loss says nothing about its jitter."""

    LOSS = 1
    BURST_LOSS = 2
    BURST_STATE = 3
    CORRUPTION = 4
    NOISE = 5
    JITTER = 6


class DropTailQueue:
    """Counts the frames that wait for a link of a known speed. The frames themselves wait in the kernel."""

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
    """At the end that sends. What the link loses is counted in `dropped`."""

    def __init__(self, dropped: Counter[str]) -> None:
        self._dropped = dropped
        self._play = LinkParameters()
        self._queue = DropTailQueue()
        self._is_in_a_burst = False

    def configure(self, play: LinkParameters, now: float) -> None:
        self._play = play
        self._queue.set_speed(play.frames_a_second, now)

    def transmit(self, frames: Array, now: float) -> Array:
        """The frames that go on the wire. Those that will not arrive have `LOST_ADDRESS` as their destination.

        The given frames are not changed, since other edges may share them.
        """
        play = self._play
        if play.frames_a_second:
            frames = self._admitted(frames, now)
        if not (len(frames) and (play.loss or play.gemodel or play.corrupt)):
            return frames

        frames, names = frames.copy(), identities(frames)
        if play.corrupt:
            hit = _percentiles(play.seed, _Purpose.CORRUPTION, names) < play.corrupt
            frames[hit, PAYLOAD_START:] = _noise(play.seed, names[hit], frames.shape[1] - PAYLOAD_START)
        if play.loss or play.gemodel:
            frames[self._lost(names), : len(LOST_ADDRESS)] = np.frombuffer(LOST_ADDRESS, np.uint8)
        return frames

    def _admitted(self, frames: Array, now: float) -> Array:
        if self._play.queue:
            fitting = int(self._queue.room(self._play.queue, now))
            self._dropped["queue_full"] += max(len(frames) - fitting, 0)
            frames = frames[:fitting]
        self._queue.add(len(frames), now)
        return frames

    def _lost(self, names: Array) -> Array:
        play = self._play
        in_bursts = self._lost_in_bursts(names) if play.gemodel else np.zeros(len(names), bool)
        singly = _percentiles(play.seed, _Purpose.LOSS, names) < play.loss
        self._dropped["burst_loss"] += int(np.count_nonzero(in_bursts))
        self._dropped["loss"] += int(np.count_nonzero(singly & ~in_bursts))
        return in_bursts | singly

    def _lost_in_bursts(self, names: Array) -> Array:
        """Gilbert and Elliott's chain, stepped once for each frame, as netem does."""
        to_bad, to_good, loss_if_bad, loss_if_good = self._play.gemodel
        is_bad = []
        for draw in _percentiles(self._play.seed, _Purpose.BURST_STATE, names).tolist():
            is_bad.append(self._is_in_a_burst)
            self._is_in_a_burst ^= draw < (to_good if self._is_in_a_burst else to_bad)
        chances = np.where(is_bad, loss_if_bad, loss_if_good)
        return _percentiles(self._play.seed, _Purpose.BURST_LOSS, names) < chances


def delays(frames: Array, play: LinkParameters) -> Array:
    """In seconds, for each frame. The receiver reads frames in order, so jitter never lets one overtake another."""
    if not play.jitter:
        return np.full(len(frames), play.delay)
    uniform = _percentiles(play.seed, _Purpose.JITTER, identities(frames)) / 100
    return play.delay + play.jitter * (2 * uniform - 1)


def _percentiles(seed: int, purpose: _Purpose, names: Array) -> Array:
    """A uniform draw from 0 to 100 for each frame."""
    return _draws(seed, purpose, names) * (100 / (2**64 + 2**12))  # rounding must not reach 100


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
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> 31)
