"""The live page's own tap, whose verdict is that of the mode in force, and the taps that others have made."""

from collections.abc import Collection

from slnc.algebra.mode import Mode
from slnc.controller.adversary.result import Snapshot, TapSummary
from slnc.controller.adversary.tap import Tap
from slnc.controller.api import Emulation
from slnc.controller.core import formulas
from slnc.controller.emulation.status import Status, TapReport
from slnc.controller.errors import EmulationError
from slnc.controller.plans.tap_text import sets_in_use, tap_names, why_outside
from slnc.controller.web.state import Json
from slnc.controller.wording import some

_MOST_EDGES_A_NODE = 4


class Eavesdropper:
    """Its methods block, and take turns."""

    def __init__(self, emulation: Emulation) -> None:
        self._emulation, self._plan = emulation, emulation.plan
        self._chosen: dict[str, list[str]] = {"edge": [], "node": []}  # a wiretap set counts as an edge
        self._tap: Tap | None = None
        self._summary: TapSummary | None = None
        self._failure: str | None = None
        self._own_dates: set[float] = set()  # by which a status knows the page's taps
        self._is_starting = False
        self._earlier_bytes = 0  # read by the page's earlier taps

    @property
    def is_listening(self) -> bool:
        return self._tap is not None

    def toggle(self, kind: str, name: str) -> None:
        """Call `listen` for it to take effect."""
        names = self._plan.names
        if kind == "set":
            names.edges_of(name)  # which refuses an unknown one
            kind, known = "edge", name
        else:
            known = names.edge(name) if kind == "edge" else names.node(name)
        chosen = self._chosen[kind]
        self._chosen[kind] = [each for each in chosen if each != known] if known in chosen else [*chosen, known]
        self.close()

    def lift(self) -> None:
        self._chosen = {"edge": [], "node": []}
        self.close()

    def listen(self) -> None:
        if self._tap or not any(self._chosen.values()):
            return
        self._is_starting = True
        try:
            tap = self._emulation._prepare_tap(self._chosen["edge"], self._chosen["node"], keeps_packets=False)
            self._tap = tap.listen()
            self._own_dates.add(tap.since)
        except EmulationError as error:
            self._failure = str(error)
        finally:
            self._is_starting = False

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
        tap = self._tap
        self._earlier_bytes, self._summary = self._recovered_bytes, None
        self._tap = self._failure = None
        if tap:
            tap.close()

    def describe(self, status: Status) -> Json:
        mode = Mode(status["rate"], status["level"])
        others = [tap for tap in status["taps"] if not self._is_own(tap)]
        return {
            "tap": self._own_tap(mode),
            "other_taps": [self._other_tap(tap, mode) for tap in others],
            "recovered_bytes": self._recovered_bytes,
        }

    @property
    def _recovered_bytes(self) -> int:
        summary = self._summary
        return self._earlier_bytes + (summary["recovered_bytes"] if summary else 0)

    def _is_own(self, tap: TapReport) -> bool:
        """A status may list it before `listen` has learnt its date."""
        if self._is_starting and (tap["edges"], tap["nodes"]) == self._tapped():
            return True
        return tap["since"] in self._own_dates

    def _tapped(self) -> tuple[list[str], list[str]]:
        return self._plan.names.tapped(self._chosen["edge"], self._chosen["node"])

    def _own_tap(self, mode: Mode) -> Json | None:
        """`verdict` and `leaked` are measured, and None until frames of this mode were heard."""
        edges, nodes = self._tapped()
        if not edges:
            return None
        summary, has_sets = self._summary, self._plan.topology.wiretap is not None
        rows = summary["modes"] if summary else []
        row = next((row for row in rows if (row["rate"], row["level"]) == mode), None)
        is_doubtful = summary and row and row["verdict"] in ("broken", "unchecked")
        return {
            "edges": edges,
            "nodes": nodes,
            "asked": self._chosen["edge"],
            "names": self._names(edges, nodes, self._chosen["edge"]),
            "outside": why_outside(self._plan.sets_heard(edges), mode.level) if has_sets else None,
            "is_listening": self.is_listening,
            "failure": self._failure,
            "verdict": row and row["verdict"],
            "leaked": row and row["leaked"],
            "generations": row and row["generations"],
            "reasons": summary["reasons"] if summary and is_doubtful else [],
            "predicted": self._plan.leak(*mode, edges=edges),
            "revealed": formulas.revealed(self._plan, mode, edges) if mode.rate else [],
        }

    def _other_tap(self, tap: TapReport, mode: Mode) -> Json:
        """Its findings are its owner's, so there is only a prediction."""
        edges, nodes = tap["edges"], tap["nodes"]
        whole_sets = [name for name, links in sets_in_use(self._plan.links).items() if set(links) == set(edges)]
        return {
            "edges": edges,
            "nodes": nodes,
            "names": self._names(edges, nodes, [] if nodes else whole_sets),
            "predicted": self._plan.leak(*mode, edges=edges),
        }

    def _names(self, edges: list[str], nodes: list[str], asked: Collection[str]) -> list[str]:
        """Such as "node v3 (e6, e7)" and "e1"."""
        heard = {node: self._plan.names.heard_by(node) for node in nodes}
        at_nodes = {edge_id for edge_ids in heard.values() for edge_id in edge_ids}
        named = [f"node {node} ({some(edge_ids, _MOST_EDGES_A_NODE)})" for node, edge_ids in heard.items()]
        return named + tap_names(self._plan, [edge_id for edge_id in edges if edge_id not in at_nodes], asked)
