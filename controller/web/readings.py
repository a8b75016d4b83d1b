"""From one status after another, what the page shows of them: states, and rates in place of counts."""

from collections import deque
from typing import Any, NamedTuple

from slnc.algebra.mode import Mode
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.status import EdgeReport, NodeReport, Status
from slnc.controller.wording import link_state

_RATE_SECONDS = 0.9  # at least; rates over less would flicker
_ETHERNET_BYTES = 14


class _Sample(NamedTuple):
    moment: float
    status: Status


class Readings:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._network = plan, plan.code.network
        self._samples: deque[_Sample] = deque()
        self._formulas: dict[Mode, dict[str, str]] = {}

    @property
    def latest(self) -> Status:
        return self._samples[-1].status

    @property
    def mode(self) -> Mode:
        return Mode(self.latest["rate"], self.latest["level"])

    def add(self, status: Status, moment: float) -> None:
        self._samples.append(_Sample(moment, status))
        while len(self._samples) > 2 and moment - self._samples[1].moment > _RATE_SECONDS:
            self._samples.popleft()

    def describe(self) -> dict[str, Any]:
        (then, before), (now, status) = self._samples[0], self._samples[-1]
        to_mbit = 8e-6 / (now - then) if now > then else 0
        frame_mbit = (status["mtu"] + _ETHERNET_BYTES) * to_mbit
        carried = self._carried()
        return {
            "moment": now,
            "mode": self.mode,
            "traffic_mbit": status["traffic_mbit"],
            "nodes": [_node(status["nodes"][name], before["nodes"][name], to_mbit) for name in self._network.nodes],
            "edges": [
                _edge(status["edges"][edge.id], before["edges"][edge.id], frame_mbit)
                | {"carries": carried.get(edge.id)}
                for edge in self._network.edges
            ],
        }

    def _carried(self) -> dict[str, str]:
        if self.mode.rate and self.mode not in self._formulas:
            self._formulas[self.mode] = formulas.on_edges(self._plan, self.mode)
        return self._formulas.get(self.mode, {})


def _node(node: NodeReport, before: NodeReport, to_mbit: float) -> dict[str, Any]:
    gained = max(node.get("bytes", 0) - before.get("bytes", 0), 0)
    shown = {"updates": node["configurations"], "restarts": node["restarts"], "state": node["state"]}
    return shown | {"machine": node["machine"], "bytes": node.get("bytes", 0), "mbit": round(gained * to_mbit, 2)}


def _edge(edge: EdgeReport, before: EdgeReport, frame_mbit: float) -> dict[str, Any]:
    frames = max(edge["frames"] - before["frames"], 0)
    troubles = {
        "is_cut": not edge["up"],
        "is_lossy": bool(edge["loss"] or edge["gemodel"]),
        "is_jammed": bool(edge["corrupt"]),
    }
    return troubles | {"state": link_state(edge), "mbit": round(frames * frame_mbit, 3)}
