"""The page's tap, and what it has found so far. The verdict is that of a real tap, for the mode in force."""

from typing import Any

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Snapshot, TapSummary
from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.core import formulas
from slnc.controller.errors import EmulationError


class Eavesdropper:
    """Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._plan = emulation, emulation.plan
        self._chosen: dict[str, list[str]] = {"edge": [], "node": []}
        self._tap: Tap | None = None
        self._summary: TapSummary | None = None
        self._failure: str | None = None

    @property
    def is_listening(self) -> bool:
        return self._tap is not None

    def toggle(self, kind: str, name: str) -> None:
        """Call `listen` for it to take effect."""
        known = self._plan.names.edge(name) if kind == "edge" else self._plan.names.node(name)
        chosen = self._chosen[kind]
        self._chosen[kind] = [each for each in chosen if each != known] if known in chosen else [*chosen, known]
        self.close()

    def lift(self) -> None:
        self._chosen = {"edge": [], "node": []}
        self.close()

    def listen(self) -> None:
        if any(self._chosen.values()) and not self._tap:
            try:
                self._tap = self._emulation._prepare_tap(
                    self._chosen["edge"], self._chosen["node"], keeps_packets=False
                ).listen()
            except EmulationError as error:
                self._failure = str(error)

    def peek(self) -> Snapshot | None:
        if not self._tap:
            return None
        try:
            snapshot = self._tap._peek()
        except EmulationError as error:
            self.close()
            self._failure = str(error)
            return None
        self._summary = snapshot.summary
        return snapshot

    def close(self) -> None:
        tap, self._tap, self._summary, self._failure = self._tap, None, None, None
        if tap:
            tap.close()

    def describe(self, mode: Mode) -> dict[str, Any] | None:
        """`verdict` and `leaked` are measured, and None until frames of this mode were heard."""
        edges, nodes = self._plan.names.tapped(self._chosen["edge"], self._chosen["node"])
        if not edges:
            return None
        summary = self._summary
        rows = summary["modes"] if summary else []
        row = next((row for row in rows if (row["rate"], row["level"]) == mode), None)
        is_doubtful = summary and row and row["verdict"] in ("broken", "unchecked")
        return {
            "edges": edges,
            "nodes": nodes,
            "is_listening": self.is_listening,
            "failure": self._failure,
            "verdict": row and row["verdict"],
            "leaked": row and row["leaked"],
            "generations": row and row["generations"],
            "reasons": summary["reasons"] if summary and is_doubtful else [],
            "recovered_bytes": summary["recovered_bytes"] if summary else 0,
            "predicted": self._plan.leak(*mode, edges=edges),
            "revealed": formulas.revealed(self._plan, mode, edges) if mode.rate else [],
        }
