"""Turns Mininet, in this process, into something that takes notes and starts nothing. Only `rehearsal` uses it.

Commands that a script would run are skipped too, since `mn -c` is a common one. This is no sandbox.
"""

import dis
import itertools
import os
import subprocess
import sys
import time
from typing import Any, NoReturn

import mininet.clean
import mininet.cli
import mininet.net
import mininet.topo

from slnc.topologies.limits import check_size
from slnc.topologies.link_attributes import LEFT_OUT_TC, runs_tc
from slnc.topologies.readers.emulators.mininet_topo import ORDER
from slnc.topologies.readers.emulators.notes import BuiltError, Notes
from slnc.topologies.readers.emulators.stand_in_parts import (
    Inert,
    InertNode,
    add_topo,
    make_link,
    nothing,
    replace_parts,
)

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


def install(notes: Notes) -> None:
    _skip_commands(notes)
    _number_links()
    _replace_the_network(notes)
    _stop_at_its_first_use(notes)
    replace_parts(notes)
    mininet.clean.cleanup = mininet.clean.Cleanup.cleanup = nothing


def _skip_commands(notes: Notes) -> None:
    start: Any = subprocess.Popen.__init__
    sleeps = itertools.count()

    def skip(*_: object, **__: object) -> int:
        notes.remark("the commands that it runs were skipped")
        return 0

    def start_nothing(self: Any, args: object, *arguments: Any, **options: Any) -> None:
        skip()
        start(self, ["true"], *arguments, **options | {"shell": False, "executable": None, "env": None})

    def sleep(_: float) -> None:
        if notes.links and next(sleeps) > _MOST_SLEEPS:  # it waits for a network that will never start
            raise BuiltError

    replacements: list[tuple[object, str, object]] = [(subprocess.Popen, "__init__", start_nothing)]
    replacements += [(os, name, skip) for name in ("system", "kill", "killpg", "execv", "execve", "posix_spawnp")]
    replacements += [(os, name, lambda: 0) for name in ("getuid", "geteuid")]  # scripts ask for root
    replacements += [(time, "sleep", sleep)]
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
    def begin(self: Any, topo: Any = None, *_: object, **options: Any) -> None:
        if notes.links:
            notes.remark("it builds more than one network, and only the first was read")
            raise BuiltError
        self.topo, self.nameToNode, self.ipBase = topo, {}, options.get("ipBase", "10.0.0.0/8")
        self.link_defaults = {"cls": options.get("link"), "intf": options.get("intf")}
        self.hosts, self.switches, self.controllers, self.links = [], [], [], []
        if topo is not None:
            self.links = add_topo(notes, topo, self.link_defaults)
            for name in topo.nodes():
                enlist(self, self.switches if topo.isSwitch(name) else self.hosts, name)

    def enlist(self: Any, kind: list[InertNode], name: object) -> InertNode:
        kind.append(self.nameToNode.setdefault(str(name), InertNode(name)))
        return kind[-1]

    def adder(kind: str) -> Any:
        def add(self: Any, name: object = "c0", *_: object, **options: Any) -> InertNode:
            if kind != "controllers":
                notes.add_node(name, options)
            return enlist(self, getattr(self, kind), name)

        return add

    def add_link(self: Any, node1: object, node2: object, *_: object, **options: Any) -> Any:
        self.links.append(make_link(node1, node2, self.link_defaults | options))
        return self.links[-1]

    def add_nat(*_: object, **__: object) -> Inert:
        notes.remark("left out the NAT that leads outside the network")
        return Inert()

    network = mininet.net.Mininet
    network.__init__, network.addLink, network.addNAT = begin, add_link, add_nat
    network.addHost, network.addSwitch, network.addController = map(adder, ("hosts", "switches", "controllers"))
    network.delNode = lambda _, node, *__, **___: notes.remove_node(str(node))
    for name in _NEEDS_REAL_HOSTS:
        setattr(network, name, nothing)


def _stop_at_its_first_use(notes: Notes) -> None:
    def stop(*_: object, **__: object) -> NoReturn:
        caller = sys._getframe(1)
        steps = dis.get_instructions(caller.f_code)
        words = {step.argval for step in steps if step.offset > caller.f_lasti and isinstance(step.argval, str)}
        if words & _CHANGES:
            notes.remark("it changes its network after starting it, and was read as it is at the start")
        if any(map(runs_tc, words)):
            notes.remark(LEFT_OUT_TC)
        raise BuiltError

    mininet.cli.CLI.__init__ = stop
    for name in _USES_THE_NETWORK:
        setattr(mininet.net.Mininet, name, stop)
