"""What a scenario's events can do, checked against its plan."""

import math
from pathlib import Path
from typing import Any

from slnc.algebra.mode import Mode
from slnc.controller.adversary.analyser import Target
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.capture_files import checked_capture
from slnc.controller.emulation.links import SETTINGS, checked_settings
from slnc.controller.emulation.settings import MAX_MBIT, MIN_MBIT
from slnc.controller.errors import InputError
from slnc.controller.experiments.values import checked_number, checked_table, typed, under_key
from slnc.node_agent.protocol.blocks import MAX_PACKET_BYTES

ACTIONS = ("switch", "link", "kill", "tap", "traffic")


def kept_input(log_dir: Path, number: int, original: Path) -> Path:
    return log_dir / "inputs" / str(number) / original.name


class Actions:
    """`inputs` gathers the files that the traffic reads. A scenario that `is_kept_copy` has them in its `folder`."""

    def __init__(self, plan: Plan, repair: int, folder: Path, is_kept_copy: bool) -> None:
        self._plan, self._repair = plan, repair
        self._folder, self._is_kept_copy = folder, is_kept_copy
        self.inputs: list[Path] = []

    def read(self, action: str, value: Any) -> Any:
        readers = {
            "switch": self.switch,
            "link": self.link,
            "kill": self.node,
            "tap": self.tap,
            "traffic": self.traffic,
        }
        with under_key(action):
            return readers[action](value)

    def switch(self, value: Any) -> Mode:
        table = checked_table(value, ("rate", "level"), "{ rate = 1, level = 2 }")
        return self._plan.region.resolve(table.get("rate"), table.get("level"))

    def tap(self, value: Any) -> Target | None:
        """None lifts the tap."""
        example = '["e1", "e9"] or { edges = ["e1"], nodes = ["v3"] }'
        table = {"edges": value} if isinstance(value, list) else checked_table(value, ("edges", "nodes"), example)
        edges = [self._edge(edge) for edge in typed(table.get("edges", []), list, '["e1", "e9"]')]
        nodes = [self.node(node) for node in typed(table.get("nodes", []), list, '["v3"]')]
        return Target(*self._plan.names.tapped(edges, nodes)) if edges or nodes else None

    def node(self, value: Any) -> str:
        return self._plan.names.node(typed(value, str | int, '"v3"'))

    def link(self, value: Any) -> dict[str, Any]:
        table = checked_table(value, ("edge", "state", *SETTINGS), '{ edge = "e5", loss = 5 }')
        with under_key("edge"):
            change: dict[str, Any] = {"edge": str(typed(table.get("edge"), str | int, '"e5" or "all"'))}
            self._plan.names.edges_meant(change["edge"])
        if table.get("state", "up") not in ("up", "down") or len(table) == 1:
            raise InputError('give state = "down" or "up", or a setting such as loss, bw or delay')
        if "state" in table:
            change["up"] = table["state"] == "up"
        return change | checked_settings({key: table[key] for key in SETTINGS if key in table}, self._repair)

    def traffic(self, value: Any) -> dict[str, Any]:
        table = checked_table(value, ("mbit", "size", "file", "pcap"), "{ mbit = 20 }")
        kinds = table.keys() - {"size"}
        if len(kinds) != 1 or ("size" in table and "mbit" not in table):
            raise InputError("give one of mbit (with a packet size, if you like), file and pcap")
        if "mbit" in table:
            size = checked_number(table, "size", 1, MAX_PACKET_BYTES, 1400)
            return {
                "mbit": checked_number(table, "mbit", 0 if table["mbit"] == 0 else MIN_MBIT, MAX_MBIT),
                "size": math.ceil(size),
            }
        (kind,) = kinds
        with under_key(kind):
            path = self._folder / typed(table[kind], str, '"data.bin"').replace("\0", "")
            if self._is_kept_copy:
                path = kept_input(self._folder, len(self.inputs), path)
            if not path.is_file():
                raise InputError(f"there is no file {path}; paths start from the scenario's folder")
            if kind == "pcap":
                checked_capture(path)
        self.inputs.append(path)
        return {kind: path}

    def _edge(self, value: Any) -> str:
        return self._plan.names.edge(str(typed(value, str | int, '"e5"')))
