"""Stubs for Containernet and ComNetsEmu, which add Docker hosts to Mininet. A container becomes an ordinary node.

They stand in even where the real packages are installed, so that a dry run never talks to Docker.
"""

import importlib
import sys
import types
from collections.abc import Sequence
from importlib.machinery import ModuleSpec

import mininet.net
import mininet.node
from mininet.link import Link
from mininet.net import Mininet
from mininet.topo import Topo

from slnc.topologies.readers.emulators.stubs import Stub

_PACKAGES = ("containernet", "comnetsemu", "docker")
_MININET_MODULES = ("net", "node", "link", "cli", "topo", "log", "util", "clean", "term", "nodelib")


class Docker(mininet.node.Host):  # type: ignore[misc]
    """Scripts pass it as a host's class, and derive their own from it."""


class Containernet(Mininet):  # type: ignore[misc]
    def addDocker(self, name: object, *arguments: object, **options: object) -> object:
        return self.addHost(name, *arguments, **options)

    addDockerHost = addDockerFromFile = addDocker

    def removeDocker(self, name: object, **_: object) -> None:
        self.delNode(name)

    removeDockerHost = removeHost = removeDocker

    def addLinkNamedIfce(self, src: object, dst: object, *arguments: object, **options: object) -> Link:
        return self.addLink(src, dst, *arguments, intfName1=f"{src}-{dst}", intfName2=f"{dst}-{src}", **options)

    def removeLink(self, link: Link | None = None, node1: object = None, node2: object = None) -> None:
        for each in [link] if link else self.linksBetween(str(node1), str(node2))[:1]:
            self.delLink(each)


class _Module(types.ModuleType):
    """It has what Mininet's module of the same name has. All else, such as a manager of containers, does nothing."""

    def __getattr__(self, name: str) -> object:
        if name.startswith("__"):
            raise AttributeError(name)
        if name in _MININET_MODULES and "." not in self.__name__:
            return importlib.import_module(f"{self.__name__}.{name}")
        return Stub()


class _Importer:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name.partition(".")[0] in _PACKAGES else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> _Module:
        return _Module(spec.name)

    def exec_module(self, module: types.ModuleType) -> None:
        package, _, name = module.__name__.partition(".")
        if package != "docker" and name in _MININET_MODULES:
            own = vars(importlib.import_module(f"mininet.{name}"))
            vars(module).update({key: value for key, value in own.items() if not key.startswith("_")})


def install() -> None:
    """Containernet began as a fork of Mininet, so older scripts find its classes there."""
    mininet.net.Containernet = Containernet
    mininet.node.Docker = mininet.node.DockerHost = Docker
    Topo.addDocker = Topo.addDockerHost = Topo.addHost
    sys.meta_path.insert(0, _Importer())
