"""Reads a scenario's events, and checks each action against the plan.

Schemes use different parts of one network, and a fair comparison gives them all the same failures and taps. So in a
comparison, an action on a part that the plan leaves out is no mistake. It has no effect, and the run says so.
"""

import math
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgspec

from slnc.algebra.mode import Mode
from slnc.controller.adversary.analyser import Target
from slnc.controller.core.names import NotInUseError
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.capture_files import checked_capture
from slnc.controller.emulation.links import checked_settings
from slnc.controller.emulation.settings import MAX_MBIT, MIN_MBIT
from slnc.controller.emulation.traces import read_trace
from slnc.controller.errors import InputError
from slnc.controller.experiments import schema
from slnc.controller.experiments.inputs import Inputs
from slnc.controller.experiments.program_output import PROGRAM_NAME
from slnc.controller.experiments.schema import Toml, checked_number, under_key
from slnc.controller.options import EmulationOptions
from slnc.node_agent.protocol.blocks import MAX_PACKET_BYTES
from slnc.topologies.errors import refuse_unknown_keys

_PACKET_BYTES = 1400  # of traffic that gives no size


@dataclass(frozen=True)
class Event:
    """`value` is a `Mode` for a switch, a node's name for a kill, a `Target` or None for a tap, a `Program` for an
    exec, and else keywords. An action of "no_effect" has the action that was meant, and the `unused` parts it named.
    """

    at: float
    action: str
    value: Any


class Program(NamedTuple):
    name: str
    node: str
    command: list[str]


class EventReader:
    """`programs` gathers the names of those that the events start."""

    def __init__(self, plan: Plan, options: EmulationOptions, inputs: Inputs, is_a_comparison: bool) -> None:
        self._plan, self._options, self._inputs = plan, options, inputs
        self._is_a_comparison = is_a_comparison
        self._unused: list[str] = []
        self.programs: list[str] = []

    def events(self, document: schema.Document, seconds: float) -> Iterator[Event]:
        yield from self._actions(0, schema.EventEntry(traffic=document.traffic, exec=document.exec))
        for number, entry in enumerate(document.events, 1):
            with under_key(f"events, number {number}"):
                at = checked_number("at", entry.at, 0, seconds)
                if document.sweep is not False and entry.switch is not None:
                    raise InputError("switch: a sweep sets the modes; leave one of the two out")
                if all(getattr(entry, action) is None for action in schema.ACTIONS):
                    raise InputError(f"it does nothing; add one of {', '.join(schema.ACTIONS)}")
                events = list(self._actions(at, entry))
            yield from events

    def _actions(self, at: float, entry: schema.EventEntry) -> Iterator[Event]:
        """Each reader gives a value for each event that the action comes to."""
        readers: dict[str, Callable[..., Iterable[object]]] = {
            "switch": self._switch,
            "link": self._link,
            "kill": self._kill,
            "tap": self._tap,
            "traffic": self._traffic,
            "exec": self._exec,
        }
        for action in schema.ACTIONS:
            if (written := getattr(entry, action)) is not None:
                self._unused = []
                with under_key(action):
                    values = list(readers[action](written))
                yield from (Event(at, action, value) for value in values)
                if self._unused:
                    yield Event(at, "no_effect", {"action": action, "unused": self._unused})

    def _in_use(self, names: Iterable[object], find: Callable[[str], object]) -> list[str]:
        """The others are noted as unused. A name that the topology lacks is an error."""
        found = []
        for name in dict.fromkeys(map(str, names)):
            try:
                find(name)
                found.append(name)
            except NotInUseError:
                if not self._is_a_comparison:
                    raise
                self._unused.append(name)
        return found

    def _switch(self, switch: schema.Switch) -> list[Mode]:
        return [self._plan.region.resolve(**msgspec.structs.asdict(switch))]

    def _link(self, table: Toml) -> list[dict[str, object]]:
        refuse_unknown_keys(table, ("edge", "state", *schema.LINK_KEYS), "the table")
        with under_key("edge"):
            written = table.get("edge")
            named = written if isinstance(written, list) else [written]
            if any(type(edge) not in (str, int) for edge in named):
                raise schema.unlike('"e5", ["e5", "e9"] or "all"', written)
            edges = self._in_use(named, self._plan.names.edges_meant)
        if table.get("state", "up") not in ("up", "down") or len(table) == 1:
            raise InputError('give state = "down" or "up", or a setting such as loss, bw or delay')
        state = {"up": table["state"] == "up"} if "state" in table else {}
        given = schema.options_of(table, schema.LINK_KEYS)
        if given.get("trace"):
            with under_key("trace"):
                given["trace"] = self._inputs.file(table["trace"])
                read_trace(given["trace"])
        settings = checked_settings(given, self._options.repair)
        return [{"edge": edge, **state, **settings} for edge in edges]

    def _kill(self, node: str | int) -> list[str]:
        names = self._plan.names
        return [names.node(name) for name in self._in_use([node], names.node)]

    def _tap(self, written: list[str | int] | schema.Tap) -> list[Target | None]:
        """None lifts the tap."""
        tap, names = schema.Tap(edges=written) if isinstance(written, list) else written, self._plan.names
        edges, nodes = self._in_use(tap.edges, names.edges_of), self._in_use(tap.nodes, names.node)
        return [Target(*names.tapped(edges, nodes)) if edges or nodes else None]

    def _traffic(self, traffic: schema.Traffic) -> list[Mapping[str, object]]:
        kinds = [kind for kind in ("mbit", "file", "pcap") if getattr(traffic, kind) is not None]
        if len(kinds) != 1 or (traffic.size is not None and traffic.mbit is None):
            raise InputError("give one of mbit (with a packet size, if you like), file and pcap")
        (kind,) = kinds
        if kind != "mbit":
            with under_key(kind):
                path = self._inputs.traffic(getattr(traffic, kind))
                if kind == "pcap":
                    checked_capture(path)
            return [{kind: path}]
        size = checked_number("size", _PACKET_BYTES if traffic.size is None else traffic.size, 1, MAX_PACKET_BYTES)
        mbit = checked_number("mbit", traffic.mbit, 0 if traffic.mbit == 0 else MIN_MBIT, MAX_MBIT)
        return [{"mbit": mbit, "size": math.ceil(size)}]

    def _exec(self, written: schema.Exec | list[schema.Exec]) -> Iterator[Program]:
        if self._options.backend == "sim":
            raise InputError("a program needs a real host, and the simulator has none; run it with --backend mininet")
        for program in written if isinstance(written, list) else [written]:
            with under_key("node"):
                node = self._plan.names.node(program.node)
            with under_key("command"):
                command = _words(program.command)
                for word in command:
                    self._inputs.mentioned(word)
            with under_key("name"):
                self.programs.append(self._name(program.name, command[0]))
            yield Program(self.programs[-1], node, command)

    def _name(self, written: str | None, program: str) -> str:
        """By default the program's own, with a number from its second use on."""
        if written is None:
            stem = re.sub(r"^[^A-Za-z]+|\W", "", os.path.basename(program), flags=re.ASCII)[:30] or "program"
            names = (stem, *(f"{stem}_{number}" for number in range(2, len(self.programs) + 2)))
            return next(name for name in names if name not in self.programs)
        if not PROGRAM_NAME.fullmatch(written):
            raise InputError(f'"{written}" cannot name a column; use a letter, then letters, digits, - and _')
        if written in self.programs:
            raise InputError(f'another program is called "{written}"; give each a name of its own')
        return written


def _words(command: str | list[str | int | float]) -> list[str]:
    """Text is split as a shell would split it, but no shell runs it."""
    try:
        words = shlex.split(command) if isinstance(command, str) else list(map(str, command))
    except ValueError:
        raise InputError("a quotation mark is not closed; close it, or give the words as a list") from None
    if not words or any("\0" in word for word in words):
        raise schema.unlike('"ping -c 3 t1"', command)
    if isinstance(command, str):
        operators = {"|", "||", "&", "&&", ";", ">", ">>", "<", "2>&1"}.intersection(command.split(), words)
        if operators:
            raise InputError(f'"{min(operators)}" needs a shell, and none is used; write ["sh", "-c", "..."]')
    return words
