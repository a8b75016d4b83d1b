"""Turns Mininet, in this process, into something that takes notes and starts nothing. Only `rehearsal` uses it.

Commands that a script would run are skipped too, since `mn -c` is a common one. This is no sandbox.
"""

import itertools
import os
import subprocess
import time
from typing import Any, NoReturn

import mininet.clean
import mininet.cli
import mininet.link
import mininet.net
import mininet.node
import mininet.topo

from ...limits import check_size
from .mininet_topo import ORDER

_USES_THE_NETWORK = ("start", "stop", "run", "interact", "ping", "pingAll", "pingFull", "pingAllFull", "iperf")
_NEEDS_REAL_HOSTS = ("configHosts", "staticArp", "startTerms", "waitConnected", "configureControlNetwork")


class BuiltError(BaseException):
    """The script is about to use its network, so there is no more to learn."""


class Notes:
    """Of the first network that the script builds."""

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.links: list[tuple[str, str, dict[str, Any]]] = []
        self.remarks: dict[str, None] = {}

    def add_node(self, name: object, options: dict[str, Any]) -> None:
        self.nodes[str(name)] = options
        check_size(len(self.nodes), len(self.links))

    def add_link(self, one: object, other: object, options: dict[str, Any]) -> None:
        self.links.append((str(getattr(one, "name", one)), str(getattr(other, "name", other)), options))
        check_size(len(self.nodes), len(self.links))

    def add_topo(self, topo: Any) -> None:
        for name in topo.nodes():
            self.add_node(name, topo.nodeInfo(name))
        for one, other, options in sorted(topo.links(withInfo=True), key=lambda link: link[2].get(ORDER, 0)):
            self.add_link(one, other, options)


class _Inert(str):
    """Stands for a node, a link or an interface, and for whatever is asked of one."""

    def __getattr__(self, attribute: str) -> "_Inert":
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return self if attribute == "name" else _Inert()

    def __call__(self, *_: object, **__: object) -> "_Inert":
        return _Inert()

    def __getitem__(self, _: object) -> "_Inert":
        return _Inert()

    def __setitem__(self, *_: object) -> None:
        pass


def _nothing(*_: object, **__: object) -> _Inert:
    return _Inert()


def _built(*_: object, **__: object) -> NoReturn:
    raise BuiltError


def install(notes: Notes) -> None:
    _skip_commands(notes)
    _number_links()
    _replace_the_network(notes)
    _replace_its_parts(notes)
    mininet.clean.cleanup = mininet.clean.Cleanup.cleanup = _nothing
    mininet.cli.CLI.__init__ = _built


def _skip_commands(notes: Notes) -> None:
    start: Any = subprocess.Popen.__init__

    def skip(*_: object, **__: object) -> int:
        notes.remarks["the commands that it runs were skipped"] = None
        return 0

    def start_nothing(self: Any, args: object, *arguments: Any, **options: Any) -> None:
        skip()
        start(self, ["true"], *arguments, **options | {"shell": False, "executable": None, "env": None})

    replacements: list[tuple[object, str, object]] = [(subprocess.Popen, "__init__", start_nothing)]
    replacements += [(os, name, skip) for name in ("system", "kill", "killpg", "execv", "execve", "posix_spawnp")]
    replacements += [(os, name, lambda: 0) for name in ("getuid", "geteuid")]  # scripts ask for root
    replacements += [(time, "sleep", lambda _: None)]
    for owner, name, replacement in replacements:
        setattr(owner, name, replacement)


def _number_links() -> None:
    add, numbers = mininet.topo.Topo.addLink, itertools.count()

    def add_numbered(self: Any, node1: Any, node2: Any, *arguments: Any, **options: Any) -> Any:
        check_size(0, (number := next(numbers)) // 2)  # it may build a Topo twice
        options = options if options or not self.lopts else dict(self.lopts)
        return add(self, node1, node2, *arguments, **options | {ORDER: number})

    mininet.topo.Topo.addLink = add_numbered


def _replace_the_network(notes: Notes) -> None:
    def begin(self: Any, topo: Any = None, *_: object, **__: object) -> None:
        if notes.links:
            raise BuiltError
        self.topo, self.nameToNode = topo, {}
        self.hosts, self.switches, self.controllers, self.links = [], [], [], []
        if topo is not None:
            notes.add_topo(topo)
            for name in topo.nodes():
                enlist(self, self.switches if topo.isSwitch(name) else self.hosts, name)

    def enlist(self: Any, kind: list[_Inert], name: object) -> _Inert:
        kind.append(self.nameToNode.setdefault(str(name), _Inert(getattr(name, "name", name))))
        return kind[-1]

    def adder(kind: str) -> Any:
        def add(self: Any, name: object = "c0", *_: object, **options: Any) -> _Inert:
            if kind != "controllers":
                notes.add_node(name, options)
            return enlist(self, getattr(self, kind), name)

        return add

    def add_link(self: Any, node1: object, node2: object, *_: object, **options: Any) -> _Inert:
        notes.add_link(node1, node2, options)
        self.links.append(_Inert())
        return self.links[-1]

    network = mininet.net.Mininet
    network.__init__, network.addLink, network.build = begin, add_link, _nothing
    network.addHost, network.addSwitch, network.addController = map(adder, ("hosts", "switches", "controllers"))
    network.init = network.linksBetween = _nothing
    for name in _USES_THE_NETWORK:
        setattr(network, name, _built)
    for name in _NEEDS_REAL_HOSTS:
        setattr(network, name, _nothing)


def _replace_its_parts(notes: Notes) -> None:
    """For scripts that make nodes and links without a `Mininet`, and for their own subclasses of those."""

    def make_node(kind: Any, name: object = "", *_: object, **__: object) -> _Inert:
        return _Inert(name)

    def make_link(kind: Any, node1: object, node2: object, *_: object, **options: Any) -> _Inert:
        notes.add_link(node1, node2, options)
        return _Inert()

    def make_interface(*_: object, **__: object) -> _Inert:
        notes.remarks["left out the interfaces that lead outside the network"] = None
        return _Inert()

    mininet.node.Node.__new__ = staticmethod(make_node)
    mininet.node.Node.setup = mininet.node.Switch.setup = mininet.node.OVSSwitch.setup = _nothing
    mininet.link.Link.__new__ = staticmethod(make_link)
    mininet.link.Intf.__new__ = staticmethod(make_interface)
