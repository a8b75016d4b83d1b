"""networkx's node-link JSON, which is also what the topohub package ships."""

from importlib import resources
from pathlib import Path
from typing import Any

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.text import parse_json, read_text


def parse(text: str) -> Graph:
    document = parse_json(text)
    if isinstance(document, dict) and "kernels" in document and {"construction", "modes"} & document.keys():
        kind = "a plan" if "format" in document else "an exported code"
        raise TopologyError(f"this is {kind}; give the topology that it was made from")
    links = document.get("edges", document.get("links")) if isinstance(document, dict) else None
    if not isinstance(links, list) or not isinstance(document.get("nodes", []), list):
        raise TopologyError('neither a plan nor node-link JSON, which has "nodes" and "edges" or "links"')
    builder = GraphBuilder()
    if isinstance(document.get("graph"), dict):
        builder.attributes = document["graph"]
    keys = []
    for index, node in enumerate(document.get("nodes", [])):
        given: dict[str, Any] = node if isinstance(node, dict) else {"id": node}
        keys.append(given.get("id", given.get("name", index)))
        builder.node(keys[-1], given)
    known = set(map(str, keys))
    for number, link in enumerate(links, 1):
        if not isinstance(link, dict) or link.get("source") is None or link.get("target") is None:
            raise TopologyError(f'link number {number} needs a "source" and a "target"')
        # D3 and old networkx refer to nodes by their place in the list.
        tail, head = (
            keys[end] if str(end) not in known and type(end) is int and 0 <= end < len(keys) else end
            for end in (link["source"], link["target"])
        )
        builder.link(tail, head, document.get("directed") in (True, "true"), link)
    return builder.build()


def from_topohub(name: str) -> Graph:
    root = Path(str(resources.files("topohub"))) / "data"
    paths = {path.relative_to(root).as_posix().removesuffix(".json"): path for path in root.rglob("*.json")}
    if name not in paths:
        raise TopologyError(f"topohub has no such network; {suggestion(name, sorted(paths))}")
    return parse(read_text(paths[name]))
