"""Checks what the attacker takes on trust: that the frames are this plan's, and that its keys are sound.

From the witnesses and the tapped ports together it solves each generation for its message and its keys.
The message must pass its checksum, and coding the two again must give every frame that was caught.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.mode import Mode
from slnc.controller.adversary.alignment import Batch, Run, solve
from slnc.controller.adversary.attacker import Scheme
from slnc.controller.adversary.key_tests import KeyTests
from slnc.node_agent.protocol import blocks

# Lossy edges hide a generation here and there. More than this, and the keys count as unseen.
MOST_UNSOLVED_SHARE, MOST_UNSOLVED_IN_A_ROW = 0.25, 16


@dataclass
class _Sight:
    """Of one mode's generations that the attacker heard."""

    solved: int = 0
    unsolved: int = 0
    in_a_row: int = 0
    most_in_a_row: int = 0

    def add(self, is_solved: Array) -> None:
        solved_at = np.flatnonzero(is_solved)
        bounds = np.concatenate([[-1 - self.in_a_row], solved_at, [len(is_solved)]])
        gaps = np.diff(bounds) - 1
        self.in_a_row = int(gaps[-1])
        self.most_in_a_row = max(self.most_in_a_row, int(gaps.max()))
        self.solved += len(solved_at)
        self.unsolved += len(is_solved) - len(solved_at)

    @property
    def suffices(self) -> bool:
        few = self.unsolved <= MOST_UNSOLVED_SHARE * (self.solved + self.unsolved)
        return few and self.most_in_a_row <= MOST_UNSOLVED_IN_A_ROW


class Referee:
    """Generations before `began` had left the source when the witnesses began, and are not held against them.

    Where that is not known, up to `grace` generations before the first that is solved are taken to be such.
    """

    def __init__(self, scheme: Scheme, keys: KeyTests, began: tuple[Run, int] | None = None, grace: int = 0) -> None:
        self._scheme, self._keys, self._began, self._grace = scheme, keys, began, grace
        self._sights: dict[Mode, _Sight] = {}
        self.frames_differ = False
        self.checked: Counter[Mode] = Counter()  # of the generations that the attacker heard

    def judge(self, batch: Batch) -> None:
        scheme, mode = self._scheme, batch.mode
        is_heard, is_solved = np.zeros((2, len(batch.generations)), bool)
        for group in batch.groups:
            is_heard[group.rows] = any(scheme.only_tapped(group.have))
        dimension = scheme.dimension(mode)
        if solution := solve(batch, [scheme.solver(mode, group.have, dimension) for group in batch.groups]):
            rows, inputs = solution
            is_solved[rows] = True
            self.frames_differ = self.frames_differ or not self._frames_agree(batch, rows, inputs)
            if dimension > mode.rate and not self.frames_differ:
                self._keys.add(self, Mode(mode.rate, dimension - mode.rate), inputs)
        self.checked[mode] += int((is_heard & is_solved).sum())
        counts = is_heard & (is_solved | self._came_after_the_start(batch))
        self._sights.setdefault(mode, _Sight()).add(self._after_the_grace(is_solved[counts]))

    def has_seen_enough(self, mode: Mode) -> bool:
        return self._sights[mode].suffices

    def ended_before_the_start(self, mode: Mode) -> bool:
        """Whether its last generations were only just still on their way when the witnesses began."""
        sight = self._sights[mode]
        return sight.solved + sight.unsolved == 0

    def _after_the_grace(self, is_solved: Array) -> Array:
        forgiven = min(self._grace, int(is_solved.argmax()) if is_solved.any() else len(is_solved))
        self._grace = 0 if is_solved.any() else self._grace - forgiven
        return is_solved[forgiven:]

    def _came_after_the_start(self, batch: Batch) -> Array:
        if self._began is None:
            return np.ones(len(batch.generations), bool)
        run, generation = self._began
        if batch.run == run:
            return batch.generations >= generation
        return np.full(len(batch.generations), batch.run > run)

    def _frames_agree(self, batch: Batch, rows: Array, inputs: Array) -> bool:
        messages = self._scheme.code.symbols.to_message(inputs[:, : batch.mode.rate].reshape(len(inputs), -1))
        if not blocks.are_sound(messages, batch.generations[rows].tolist()).all():
            return False
        for group in batch.groups:
            if group.rows[0] not in rows:  # it was not solved
                continue
            its_inputs = inputs if len(group.rows) == len(rows) else inputs[np.searchsorted(rows, group.rows)]
            own = self._scheme.encoder(batch.mode, group.have).product(list(its_inputs.swapaxes(0, 1)))
            for port, payloads in enumerate(group.payloads):
                if payloads is not None and not np.array_equal(payloads, own[:, port]):
                    return False
        return True
