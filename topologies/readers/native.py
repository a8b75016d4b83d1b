"""The native TOML topology. It is used exactly as written, so every slip in it is an error."""

import dataclasses
from typing import Any

from slnc.topologies.errors import TopologyError, refuse_unknown_keys
from slnc.topologies.graph import Graph
from slnc.topologies.impairments import IMPAIRMENTS, impairment
from slnc.topologies.network import as_seen
from slnc.topologies.readers.source import Source
from slnc.topologies.text import parse_toml
from slnc.topologies.wiretap import checked_sets

VERSION = 1
_KEYS = ("version", "source", "sinks", "edges", "field", "kernels", "wiretap")


def parse(source: Source) -> Graph:
    document = parse_toml(source.text)
    if "topology" in document and "edges" not in document:
        raise TopologyError("this is a scenario; run it with `slnc run`")
    refuse_unknown_keys(document, _KEYS, "the topology")
    if document.get("version", VERSION) != VERSION:
        raise TopologyError(f"version {document['version']!r} is not {VERSION}; upgrade slnc to read it")
    if not isinstance(document.get("edges"), list):
        raise TopologyError('"edges" must be a list, such as edges = [["s", "t"]]')
    if not isinstance(document.get("sinks", []), list):
        raise TopologyError('"sinks" must be a list, such as sinks = ["t1", "t2"]')
    if type(document.get("field", 0)) is not int:
        raise TopologyError('"field" must be a whole number, such as field = 256')
    if not isinstance(document.get("kernels", {}), dict):
        raise TopologyError('"kernels" must be a table with a matrix for each node')

    builder = source.builder
    builder.attributes = {"sinks": [_name(sink, '"sinks"') for sink in document.get("sinks", [])]}
    if "source" in document:
        builder.attributes["source"] = _name(document["source"], '"source"')
    ids = set()
    for number, entry in enumerate(document["edges"], 1):
        edge = _edge(entry, number)
        if edge["id"] in ids:
            raise TopologyError(f'two edges have the id "{edge["id"]}"; give each its own')
        ids.add(edge["id"])
        builder.link(edge.pop("tail"), edge.pop("head"), True, edge)
    graph = builder.build()
    sets = checked_sets(document["wiretap"], [link.id for link in graph.links]) if "wiretap" in document else None
    kernels = document.get("kernels") or None
    return dataclasses.replace(graph, exact=True, field=document.get("field"), kernels=kernels, wiretap=sets)


def _edge(entry: Any, number: int) -> dict[str, Any]:
    where = f"edge {number}"
    if isinstance(entry, list) and len(entry) == 2:
        entry = {"tail": entry[0], "head": entry[1]}
    if isinstance(entry, dict):
        refuse_unknown_keys(entry, ("tail", "head", "id", *IMPAIRMENTS), where)
    if not isinstance(entry, dict) or not {"tail", "head"} <= entry.keys():
        raise TopologyError(f'{where} must be [tail, head] or a table with "tail" and "head", not {entry!r}')
    for key in ("jitter", "queue"):  # other formats only warn of a bad one
        try:
            impairment(key, entry.get(key, 0), emulated=False)
        except TopologyError as error:
            raise TopologyError(f"{where}: {error}") from None
    edge = {"id": f"e{number}"} | entry
    edge |= {key: _name(edge[key], f"the {key} of {where}") for key in ("id", "tail", "head")}
    if as_seen(edge["tail"]) == as_seen(edge["head"]):
        raise TopologyError(f'{where} is a cycle from "{edge["tail"]}" to itself; remove it')
    return edge


def _name(value: object, where: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise TopologyError(f"{where} must be a name in quotes, not {value!r}")
    return str(value)
