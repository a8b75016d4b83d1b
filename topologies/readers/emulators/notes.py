"""What is learnt of a script's network while it runs."""

from dataclasses import dataclass
from typing import Any

from slnc.topologies.limits import check_size


class BuiltError(BaseException):
    """The script is about to use its network, so there is no more to learn."""


@dataclass(eq=False)
class NotedLink:
    one: str
    other: str
    options: dict[str, Any]


class Notes:
    """Of the first network that the script builds."""

    def __init__(self) -> None:
        self.nodes: dict[str, dict[str, Any]] = {}
        self.links: list[NotedLink] = []
        self.remarks: dict[str, None] = {}

    def add_node(self, name: object, options: dict[str, Any]) -> None:
        self.nodes[str(name)] = options
        check_size(len(self.nodes), len(self.links))

    def add_link(self, one: object, other: object, options: dict[str, Any]) -> NotedLink:
        self.links.append(NotedLink(str(one), str(other), options))
        check_size(len(self.nodes), len(self.links))
        return self.links[-1]

    def remove_node(self, name: str) -> None:
        self.nodes.pop(name, None)
        self.links[:] = [link for link in self.links if name not in (link.one, link.other)]

    def remark(self, text: str) -> None:
        self.remarks[text] = None
