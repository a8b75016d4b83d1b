"""Nodes, links and interfaces that only take notes.

Links and interfaces keep their classes, so that settings arrive however they are given: by a subclass, by
`functools.partial`, by `mininet.util.custom`, or by `config` afterwards.
"""

from typing import Any

import mininet.link
import mininet.node

from slnc.topologies.link_attributes import LEFT_OUT_TC, runs_tc
from slnc.topologies.readers.emulators.mininet_topo import ORDER
from slnc.topologies.readers.emulators.notes import Notes

_NOT_SETTINGS = ("cls1", "cls2", "intf", "params1", "params2", "intfName1", "intfName2")


class Inert(str):
    """Stands for whatever is asked of a node."""

    def __getattr__(self, attribute: str) -> "Inert":
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return self if attribute == "name" else Inert()

    def __call__(self, *_: object, **__: object) -> "Inert":
        return Inert()

    def __getitem__(self, _: object) -> "Inert":
        return Inert()

    def __setitem__(self, *_: object) -> None:
        pass


class InertNode(Inert):
    notes: Notes

    def linkTo(self, node: object, link: Any = mininet.link.Link) -> Any:
        return link(self, node)

    def cmd(self, *words: object, **_: object) -> Inert:
        if runs_tc(" ".join(map(str, words))):
            self.notes.remark(LEFT_OUT_TC)
        return Inert()

    cmdPrint = sendCmd = popen = cmd


def nothing(*_: object, **__: object) -> Inert:
    return Inert()


def make_link(one: object, other: object, options: dict[str, Any]) -> Any:
    """As `Mininet.addLink` does."""
    kind = options.get("cls") or mininet.link.Link
    settings = {key: value for key, value in options.items() if key not in ("cls", "node1", "node2")}
    return kind(InertNode(one), InertNode(other), **settings)


def add_topo(notes: Notes, topo: Any, defaults: dict[str, Any] | None = None) -> list[Any]:
    """Returns its links."""
    for name in topo.nodes():
        notes.add_node(name, topo.nodeInfo(name))
    links = sorted(topo.links(withInfo=True), key=lambda link: link[2].get(ORDER, 0))
    return [make_link(one, other, (defaults or {}) | options) for one, other, options in links]


def replace_parts(notes: Notes) -> None:
    InertNode.notes = notes
    mininet.node.Node.__new__ = staticmethod(lambda _, name="", *__, **___: InertNode(name))
    mininet.node.Node.setup = mininet.node.Switch.setup = mininet.node.OVSSwitch.setup = nothing
    _replace_links(notes)
    _replace_interfaces(notes)


def _replace_links(notes: Notes) -> None:
    def begin(self: Any, node1: object, node2: object, *_: object, **options: Any) -> None:
        shared = {key: value for key, value in options.items() if key not in _NOT_SETTINGS}
        self.noted = notes.add_link(node1, node2, {"params1": {}, "params2": {}})
        for end, node in (("1", node1), ("2", node2)):
            kind = options.get(f"cls{end}") or options.get("intf") or mininet.link.Intf
            self.settings_of_the_next_end = self.noted.options[f"params{end}"]
            settings = (options.get(f"params{end}") or {}) | shared
            setattr(self, f"intf{end}", kind(name=f"{node}-eth", node=InertNode(node), link=self, **settings))

    def delete(self: Any) -> None:
        if self.noted in notes.links:
            notes.links.remove(self.noted)

    link = mininet.link.Link
    link.__init__, link.delete, link.stop = begin, delete, nothing


def _replace_interfaces(notes: Notes) -> None:
    def begin(self: Any, name: str, node: object = None, port: object = None, link: Any = None, **options: Any) -> None:
        self.name, self.node, self.link = name, InertNode(node), link
        self.mac = self.ip = self.prefixLen = None
        self.params = link.settings_of_the_next_end if link else {}
        if link is None:
            notes.remark("left out the interfaces that lead outside the network")
        configure(self, **options)

    def configure(self: Any, *_: object, **options: Any) -> dict[str, Any]:
        self.params.update({key: value for key, value in options.items() if value is not None})
        return {}

    mininet.link.Intf.__init__, mininet.link.Intf.delete = begin, nothing
    mininet.link.Intf.config = mininet.link.TCIntf.config = configure
