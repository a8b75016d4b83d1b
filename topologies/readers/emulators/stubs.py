"""Stubs that make Mininet record a network and start nothing. Only the process of `dry_run` installs them.

Commands that a script would run are skipped too, since `mn -c` is a common one. This is no sandbox.
"""

import dis
import inspect
import itertools
import os
import subprocess
import sys
import time
import types
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NoReturn

import mininet.clean
import mininet.cli
import mininet.node
from mininet.link import Intf, Link
from mininet.net import Mininet
from mininet.topo import Topo

from slnc.topologies.limits import check_size
from slnc.topologies.link_attributes import LEFT_OUT_TC, runs_tc
from slnc.topologies.readers.emulators.mininet_topo import LINK_NUMBER
from slnc.topologies.unread import Unread

SKIPPED_COMMANDS = "the commands that it runs were skipped"


class NetworkBuiltError(BaseException):
    """The script is about to use its network, so there is no more to learn."""


@dataclass(eq=False)
class RecordedLink:
    one: str
    other: str
    options: dict[str, Any]


class Recording:
    """The first network that the script builds. `notes` tell the user what was left out.

    `interfaces` has those of each node, by their ports.
    """

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.links: list[RecordedLink] = []
        self.interfaces: defaultdict[str, dict[int, Intf]] = defaultdict(dict)
        self.switches: set[str] = set()
        self.notes: dict[str, None] = {}
        self.unread = Unread()

    def forget_the_network(self) -> None:
        for part in (self.nodes, self.links, self.interfaces, self.switches):
            part.clear()

    def next_port(self, node: str) -> int:
        """As Mininet numbers them: a host's from 0, and a switch's from 1."""
        ports = self.interfaces[node]
        port = next(reversed(ports)) + 1 if ports else int(node in self.switches)
        return max(ports) + 1 if port in ports else port

    def add_node(self, name: object, options: dict[str, Any], is_a_switch: bool) -> None:
        if is_a_switch:
            self.switches.add(str(name))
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
_CHANGES |= {"addDocker", "addDockerHost", "addLinkNamedIfce", "removeDocker", "removeLink", "delHost", "delSwitch"}
_LINK_ARGUMENTS = ("port1", "port2", "cls")  # those of `Mininet.addLink`, after the nodes


def install(recording: Recording) -> None:
    _skip_commands(recording)
    _number_links(recording)
    _replace_the_network(recording)
    _stop_at_its_first_use(recording)
    _replace_nodes_and_links(recording)
    mininet.clean.cleanup = mininet.clean.Cleanup.cleanup = do_nothing


def _skip_commands(recording: Recording) -> None:
    start: Callable[..., None] = subprocess.Popen.__init__
    sleeps = itertools.count()

    def skip(*words: object, **_: object) -> int:
        recording.note(LEFT_OUT_TC if runs_tc(_as_a_command(words)) else SKIPPED_COMMANDS)
        return 0

    def start_nothing(self: object, args: object, *arguments: object, **options: object) -> None:
        skip(args)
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


def _as_a_command(words: Iterable[object]) -> str:
    return " ".join(_as_a_command(word) if isinstance(word, list | tuple) else str(word) for word in words)


def _number_links(recording: Recording) -> None:
    add, numbers = Topo.addLink, itertools.count()

    def add_numbered(self: Topo, node1: object, node2: object, *arguments: object, **options: object) -> object:
        check_size(0, (number := next(numbers)) // 2)  # it may build a Topo twice
        given = dict(zip(("port1", "port2", "key"), arguments, strict=False)) | options
        recording.unread.add_keys("links", {key: given.get(key) for key in ("port1", "port2", "key")})
        options = options if options or not self.lopts else dict(self.lopts)
        return add(self, node1, node2, *arguments, **options | {LINK_NUMBER: number})

    Topo.addLink = add_numbered


def _replace_the_network(recording: Recording) -> None:
    network_arguments = list(inspect.signature(Mininet).parameters)[1:]

    def initialise(self: Mininet, topo: Topo | None = None, *arguments: object, **options: object) -> None:
        if recording.links:
            recording.note("it builds more than one network, and only the first was read")
            raise NetworkBuiltError
        options = dict(zip(network_arguments, arguments, strict=False)) | options
        recording.unread.add_keys(
            "file", {key: options[key] for key in options if key not in ("link", "intf", "build")}
        )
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
        def add(self: Mininet, name: object = "c0", *arguments: object, **options: object) -> NodeStub:
            if kind == "controllers":
                recording.unread.add("file", "controller")
            else:
                options = dict(zip(("cls",), arguments, strict=False)) | options
                recording.add_node(name, options, kind == "switches")
            return register(self, getattr(self, kind), name)

        return add

    def add_link(self: Mininet, node1: object, node2: object, *arguments: object, **options: object) -> Link:
        options = dict(zip(_LINK_ARGUMENTS, arguments, strict=False)) | options
        recording.unread.add_keys("links", {key: options.get(key) for key in ("port1", "port2")})
        self.links.append(_make_link(node1, node2, self.link_defaults | options))
        return self.links[-1]

    def set_link_status(_: Mininet, *__: object, **___: object) -> None:
        recording.note("it takes links down or up, and all were read as they are when up")

    def add_nat(*_: object, **__: object) -> Stub:
        recording.note("left out the NAT that leads outside the network")
        return Stub()

    network = Mininet
    network.__init__, network.addLink, network.addNAT = initialise, add_link, add_nat
    network.addHost, network.addSwitch, network.addController = map(adder, ("hosts", "switches", "controllers"))
    network.configLinkStatus = set_link_status
    network.delNode = lambda _, node, *__, **___: recording.remove_node(str(node))
    for name in _NEEDS_REAL_HOSTS:
        setattr(network, name, do_nothing)


def _stop_at_its_first_use(recording: Recording) -> None:
    def stop(*_: object, **__: object) -> NoReturn:
        words = set(_words_still_to_run(sys._getframe(1)))
        if words & _CHANGES:
            recording.note("it changes its network after starting it, and was read as it is at the start")
        if any(map(runs_tc, words)):
            recording.note(LEFT_OUT_TC)
        raise NetworkBuiltError

    mininet.cli.CLI.__init__ = stop
    for name in _USES_THE_NETWORK:
        setattr(Mininet, name, stop)


def _words_still_to_run(frame: types.FrameType | None) -> Iterator[str]:
    """The names and texts in the rest of the script's running functions, and in those of its own that they name."""
    while frame is not None and not frame.f_globals.get("__name__", "").startswith("slnc."):
        words = list(_words(frame.f_code, after=frame.f_lasti))
        seen = set(words)
        for word in words:
            function = frame.f_globals.get(word)
            if isinstance(function, types.FunctionType) and function.__globals__ is frame.f_globals:
                words += (further := set(_words(function.__code__)) - seen)
                seen |= further
        yield from words
        frame = frame.f_back if frame.f_code.co_name != "<module>" else None


def _words(code: types.CodeType, after: int = -1) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.offset > after and isinstance(step.argval, str):
            yield step.argval


# Stubs for nodes, links and interfaces. Links and interfaces keep their classes, so that settings arrive however they
# are given: by a subclass, by `functools.partial`, by `mininet.util.custom`, or by `config` afterwards.

_OF_ONE_END = tuple(f"{key}{end}" for key in ("cls", "params", "intfName", "port") for end in "12")
_CONFIG_ARGUMENTS = ("bw", "delay", "jitter", "loss")  # the first ones of `TCIntf.config`


class Stub(str):
    """Accepts any attribute, call or index, and does nothing."""

    recording: Recording

    def __getattr__(self, attribute: str) -> "Stub":
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return self if attribute == "name" else Stub()

    def __call__(self, *words: object, **options: object) -> "Stub":
        if not options.keys().isdisjoint((*_CONFIG_ARGUMENTS, "max_queue_size")):
            self.recording.note("left out link settings that it gives to something other than a link's interface")
        if runs_tc(_as_a_command(words)):
            self.recording.note(LEFT_OUT_TC)
        return Stub()

    def __getitem__(self, _: object) -> "Stub":
        return Stub()

    def __setitem__(self, *_: object) -> None:
        pass


class NodeStub(Stub):
    """It finds its interfaces as Mininet's nodes do, since scripts configure links through them."""

    @property
    def intfs(self) -> dict[int, Intf]:
        loopback = {0: Stub("lo")} if self in self.recording.switches else {}
        return loopback | dict(sorted(self.recording.interfaces[self].items()))

    @property
    def ports(self) -> dict[Intf, int]:
        return {interface: port for port, interface in self.intfs.items()}

    @property
    def nameToIntf(self) -> dict[str, Intf]:
        return {interface.name: interface for interface in self.intfList()}

    def intfList(self) -> list[Intf]:
        return list(self.intfs.values())

    def intfNames(self) -> list[str]:
        return list(self.nameToIntf)

    def defaultIntf(self) -> Intf:
        return next(iter(self.intfList()), Stub())

    def intf(self, intf: object = None) -> Intf:
        if not intf:
            return self.defaultIntf()
        return self.nameToIntf.get(intf, Stub()) if isinstance(intf, str) else intf

    def connectionsTo(self, node: object) -> list[tuple[Intf, Intf]]:
        links = (interface.link for interface in self.recording.interfaces[self].values())
        pairs = (pair for link in links for pair in ((link.intf1, link.intf2), (link.intf2, link.intf1)))
        return [(own, other) for own, other in pairs if own.node == self and other.node == str(node)]

    def linkTo(self, node: object, link: type[Link] = Link) -> Link:
        return link(self, node)

    def cmd(self, *words: object, **_: object) -> Stub:
        self.recording.note(LEFT_OUT_TC if runs_tc(_as_a_command(words)) else SKIPPED_COMMANDS)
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
        options = {key: value for key, value in topo.nodeInfo(name).items() if key != "isSwitch"}
        recording.add_node(name, options, topo.isSwitch(name))
    links = sorted(topo.links(withInfo=True), key=lambda link: link[2].get(LINK_NUMBER, 0))
    return [_make_link(one, other, (defaults or {}) | options) for one, other, options in links]


def _replace_nodes_and_links(recording: Recording) -> None:
    def make_node(kind: type, name: object = "", *_: object, **options: object) -> NodeStub:
        recording.unread.add_keys("nodes", options)
        if issubclass(kind, mininet.node.Switch):
            recording.switches.add(str(name))
        return NodeStub(name)

    Stub.recording = recording
    mininet.node.Node.__new__ = staticmethod(make_node)
    mininet.node.Node.setup = mininet.node.Switch.setup = mininet.node.OVSSwitch.setup = do_nothing
    _replace_links(recording)
    _replace_interfaces(recording)


def _replace_links(recording: Recording) -> None:
    link_arguments = list(inspect.signature(Link).parameters)[2:]

    def initialise(self: Link, node1: object, node2: object, *arguments: Any, **options: Any) -> None:
        options = {**dict(zip(link_arguments, arguments, strict=False)), **options}
        recording.unread.add_keys("links", {key: options.get(key) for key in ("intfName1", "intfName2")})
        shared = {key: value for key, value in options.items() if key not in (*_OF_ONE_END, "intf")}
        self.recorded = recording.add_link(node1, node2, {"params1": {}, "params2": {}})
        for end, node in (("1", node1), ("2", node2)):
            kind = options.get(f"cls{end}") or options.get("intf") or Intf
            self.settings_of_the_next_end = self.recorded.options[f"params{end}"]
            settings = (options.get(f"params{end}") or {}) | shared
            port = options.get(f"port{end}")
            port = port if isinstance(port, int) else recording.next_port(str(node))
            name = options.get(f"intfName{end}") or f"{node}-eth{port}"
            interface = recording.interfaces[str(node)][port] = kind(name, node=NodeStub(node), link=self, **settings)
            setattr(self, f"intf{end}", interface)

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

    def configure(self: Intf, *arguments: object, **options: object) -> dict[str, object]:
        names = _CONFIG_ARGUMENTS if isinstance(self, mininet.link.TCIntf) else ("mac", "ip")
        options = dict(zip(names, arguments, strict=False)) | options
        self.params.update({key: value for key, value in options.items() if value is not None})
        return {}

    Intf.__init__, Intf.delete = initialise, do_nothing
    Intf.config = mininet.link.TCIntf.config = configure
