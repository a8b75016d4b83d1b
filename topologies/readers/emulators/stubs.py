"""Stubs that make Mininet record a network and start nothing. Only the process of `dry_run` installs them.

Commands that a script would run are skipped too, since `mn -c` is a common one. This is no sandbox.
"""

import dis
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NoReturn

import mininet.clean
import mininet.cli
import mininet.node
from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.topo import Topo

from slnc.topologies.impairments import LEFT_OUT_TC, runs_tc
from slnc.topologies.limits import check_size
from slnc.topologies.readers.emulators.mininet_topo import LINK_NUMBER


class NetworkBuiltError(BaseException):
    """The script is about to use its network, so there is no more to learn."""


@dataclass(eq=False)
class RecordedLink:
    one: str
    other: str
    options: dict[str, Any]


class Recording:
    """The first network that the script builds. `notes` tell the user what was left out."""

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.links: list[RecordedLink] = []
        self.notes: dict[str, None] = {}

    def add_node(self, name: object, options: dict[str, Any]) -> None:
        self.nodes[str(name)] = options
        check_size(len(self.nodes), len(self.links))

    def add_link(self, one: object, other: object, options: dict[str, Any]) -> RecordedLink:
        self.links.append(RecordedLink(str(one), str(other), options))
        check_size(len(self.nodes), len(self.links))
        return self.links[-1]

    def remove_node(self, name: str) -> None:
        self.nodes.pop(name, None)
        self.links[:] = [link for link in self.links if name not in (link.one, link.other)]

    def note(self, text: str) -> None:
        self.notes[text] = None


# Stubs for commands, `Topo` and `Mininet`

_USES_THE_NETWORK = ("start", "stop", "run", "interact", "ping", "pingAll", "pingFull", "pingAllFull", "iperf")
_NEEDS_REAL_HOSTS = (
    "build",
    "init",
    "configHosts",
    "staticArp",
    "startTerms",
    "waitConnected",
    "configureControlNetwork",
)
_MOST_SLEEPS = 200
_CHANGES = {"addLink", "addHost", "addSwitch", "delLink", "delLinkBetween", "configLinkStatus", "config", "Mininet"}


def install(recording: Recording) -> None:
    _skip_commands(recording)
    _number_links()
    _replace_the_network(recording)
    _stop_at_its_first_use(recording)
    _replace_nodes_and_links(recording)
    mininet.clean.cleanup = mininet.clean.Cleanup.cleanup = do_nothing


def _skip_commands(recording: Recording) -> None:
    start: Callable[..., None] = subprocess.Popen.__init__
    sleeps = itertools.count()

    def skip(*_: object, **__: object) -> int:
        recording.note("the commands that it runs were skipped")
        return 0

    def start_nothing(self: object, args: object, *arguments: object, **options: object) -> None:
        skip()
        start(self, ["true"], *arguments, **options | {"shell": False, "executable": None, "env": None})

    def sleep(_: float) -> None:
        if recording.links and next(sleeps) > _MOST_SLEEPS:  # it waits for a network that will never start
            raise NetworkBuiltError

    replacements: list[tuple[object, str, object]] = [(subprocess.Popen, "__init__", start_nothing)]
    replacements += [(os, name, skip) for name in ("system", "kill", "killpg", "execv", "execve", "posix_spawnp")]
    replacements += [(os, name, lambda: 0) for name in ("getuid", "geteuid")]  # scripts ask for root
    replacements += [(time, "sleep", sleep)]
    for owner, name, replacement in replacements:
        setattr(owner, name, replacement)


def _number_links() -> None:
    add, numbers = Topo.addLink, itertools.count()

    def add_numbered(self: Topo, node1: object, node2: object, *arguments: object, **options: object) -> object:
        check_size(0, (number := next(numbers)) // 2)  # it may build a Topo twice
        options = options if options or not self.lopts else dict(self.lopts)
        return add(self, node1, node2, *arguments, **options | {LINK_NUMBER: number})

    Topo.addLink = add_numbered


def _replace_the_network(recording: Recording) -> None:
    def initialise(self: Mininet, topo: Topo | None = None, *_: object, **options: object) -> None:
        if recording.links:
            recording.note("it builds more than one network, and only the first was read")
            raise NetworkBuiltError
        self.topo, self.nameToNode, self.ipBase = topo, {}, options.get("ipBase", "10.0.0.0/8")
        self.link_defaults = {"cls": options.get("link"), "intf": options.get("intf")}
        self.hosts, self.switches, self.controllers, self.links = [], [], [], []
        if topo is not None:
            self.links = add_topo(recording, topo, self.link_defaults)
            for name in topo.nodes():
                register(self, self.switches if topo.isSwitch(name) else self.hosts, name)

    def register(self: Mininet, kind: list[NodeStub], name: object) -> NodeStub:
        kind.append(self.nameToNode.setdefault(str(name), NodeStub(name)))
        return kind[-1]

    def adder(kind: str) -> Callable[..., NodeStub]:
        def add(self: Mininet, name: object = "c0", *_: object, **options: object) -> NodeStub:
            if kind != "controllers":
                recording.add_node(name, options)
            return register(self, getattr(self, kind), name)

        return add

    def add_link(self: Mininet, node1: object, node2: object, *_: object, **options: object) -> Link:
        self.links.append(_make_link(node1, node2, self.link_defaults | options))
        return self.links[-1]

    def add_nat(*_: object, **__: object) -> Stub:
        recording.note("left out the NAT that leads outside the network")
        return Stub()

    network = Mininet
    network.__init__, network.addLink, network.addNAT = initialise, add_link, add_nat
    network.addHost, network.addSwitch, network.addController = map(adder, ("hosts", "switches", "controllers"))
    network.delNode = lambda _, node, *__, **___: recording.remove_node(str(node))
    for name in _NEEDS_REAL_HOSTS:
        setattr(network, name, do_nothing)


def _stop_at_its_first_use(recording: Recording) -> None:
    def stop(*_: object, **__: object) -> NoReturn:
        caller = sys._getframe(1)
        steps = dis.get_instructions(caller.f_code)
        words = {step.argval for step in steps if step.offset > caller.f_lasti and isinstance(step.argval, str)}
        if words & _CHANGES:
            recording.note("it changes its network after starting it, and was read as it is at the start")
        if any(map(runs_tc, words)):
            recording.note(LEFT_OUT_TC)
        raise NetworkBuiltError

    mininet.cli.CLI.__init__ = stop
    for name in _USES_THE_NETWORK:
        setattr(Mininet, name, stop)


# Stubs for nodes, links and interfaces. Links and interfaces keep their classes, so that settings arrive however they
# are given: by a subclass, by `functools.partial`, by `mininet.util.custom`, or by `config` afterwards.

_NOT_SETTINGS = ("cls1", "cls2", "intf", "params1", "params2", "intfName1", "intfName2")


class Stub(str):
    """Accepts any attribute, call or index, and does nothing."""

    def __getattr__(self, attribute: str) -> "Stub":
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return self if attribute == "name" else Stub()

    def __call__(self, *_: object, **__: object) -> "Stub":
        return Stub()

    def __getitem__(self, _: object) -> "Stub":
        return Stub()

    def __setitem__(self, *_: object) -> None:
        pass


class NodeStub(Stub):
    recording: Recording

    def linkTo(self, node: object, link: type[Link] = Link) -> Link:
        return link(self, node)

    def cmd(self, *words: object, **_: object) -> Stub:
        if runs_tc(" ".join(map(str, words))):
            self.recording.note(LEFT_OUT_TC)
        return Stub()

    cmdPrint = sendCmd = popen = cmd


def do_nothing(*_: object, **__: object) -> Stub:
    return Stub()


def _make_link(one: object, other: object, options: dict[str, Any]) -> Link:
    """As `Mininet.addLink` does."""
    kind = options.get("cls") or Link
    settings = {key: value for key, value in options.items() if key not in ("cls", "node1", "node2")}
    return kind(NodeStub(one), NodeStub(other), **settings)


def add_topo(recording: Recording, topo: Topo, defaults: dict[str, Any] | None = None) -> list[Link]:
    """Returns its links."""
    for name in topo.nodes():
        recording.add_node(name, topo.nodeInfo(name))
    links = sorted(topo.links(withInfo=True), key=lambda link: link[2].get(LINK_NUMBER, 0))
    return [_make_link(one, other, (defaults or {}) | options) for one, other, options in links]


def _replace_nodes_and_links(recording: Recording) -> None:
    NodeStub.recording = recording
    mininet.node.Node.__new__ = staticmethod(lambda _, name="", *__, **___: NodeStub(name))
    mininet.node.Node.setup = mininet.node.Switch.setup = mininet.node.OVSSwitch.setup = do_nothing
    _replace_links(recording)
    _replace_interfaces(recording)


def _replace_links(recording: Recording) -> None:
    def initialise(self: Link, node1: object, node2: object, *_: object, **options: Any) -> None:
        shared = {key: value for key, value in options.items() if key not in _NOT_SETTINGS}
        self.recorded = recording.add_link(node1, node2, {"params1": {}, "params2": {}})
        for end, node in (("1", node1), ("2", node2)):
            kind = options.get(f"cls{end}") or options.get("intf") or Intf
            self.settings_of_the_next_end = self.recorded.options[f"params{end}"]
            settings = (options.get(f"params{end}") or {}) | shared
            setattr(self, f"intf{end}", kind(name=f"{node}-eth", node=NodeStub(node), link=self, **settings))

    def delete(self: Link) -> None:
        if self.recorded in recording.links:
            recording.links.remove(self.recorded)

    link = Link
    link.__init__, link.delete, link.stop = initialise, delete, do_nothing


def _replace_interfaces(recording: Recording) -> None:
    def initialise(
        self: Intf, name: str, node: object = None, port: object = None, link: Link | None = None, **options: object
    ) -> None:
        self.name, self.node, self.link = name, NodeStub(node), link
        self.mac = self.ip = self.prefixLen = None
        self.params = link.settings_of_the_next_end if link else {}
        if link is None:
            recording.note("left out the interfaces that lead outside the network")
        configure(self, **options)

    def configure(self: Intf, *_: object, **options: object) -> dict[str, object]:
        self.params.update({key: value for key, value in options.items() if value is not None})
        return {}

    Intf.__init__, Intf.delete = initialise, do_nothing
    Intf.config = mininet.link.TCIntf.config = configure
