"""Wiretap sets as users give them: the links that an eavesdropper hears together, under a name.

Level r means any r of the sets, and a link in no set cannot be tapped. Without sets, each link is a set of its own.
"""

import dataclasses
import json
import os
import re
from collections import Counter
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Literal, TypeAlias

from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.graph import Graph
from slnc.topologies.limits import MAX_NODES
from slnc.topologies.network import Network, WiretapSets, as_seen
from slnc.topologies.text import parse_json, parse_toml, read_text

# What a user may say: "edges", "nodes", a file's path, or the sets themselves.
Wiretap: TypeAlias = str | os.PathLike[str] | Mapping[str, Collection[str]]
# The same once it is checked. The sets of "nodes" depend on the orientation, so that word is kept until there is one.
Adversary: TypeAlias = WiretapSets | Literal["nodes"] | None

_EXAMPLE = 'duct = ["e1", "e5"]'


def adversary_of(graph: Graph, asked: Wiretap | None) -> Adversary:
    """What was asked for replaces the topology's own sets."""
    link_ids = [link.id for link in graph.links]
    if asked is None:
        return graph.wiretap
    if asked == "edges":
        return None
    if asked == "nodes":
        return "nodes"
    if not isinstance(asked, str | os.PathLike):
        return checked_sets(asked, link_ids)
    if not os.path.isfile(asked):
        raise TopologyError(f'the wiretap sets are "edges", "nodes" or a file of sets, and there is no file "{asked}"')
    try:
        return checked_sets(_sets_in_file(Path(asked)), link_ids)
    except TopologyError as error:
        raise TopologyError(f"{asked}: {error}") from None


def with_adversary(network: Network, adversary: Adversary) -> Network:
    """A link that the orientation has left out carries nothing, so it leaves its sets."""
    if adversary == "nodes":
        adversary = _sets_of_relays(network)
    if adversary is None:
        return network if network.wiretap is None else dataclasses.replace(network, wiretap=None)
    assert not isinstance(adversary, str)
    sets = {name: tuple(filter(network.lanes.__contains__, links)) for name, links in adversary.items()}
    return dataclasses.replace(network, wiretap=sets)


def checked_sets(given: object, link_ids: Collection[str]) -> dict[str, tuple[str, ...]]:
    if isinstance(given, str) and given in ("edges", "nodes"):
        raise TopologyError(f'here "wiretap" takes a table of sets; remove it, and plan with --wiretap {given}')
    if not isinstance(given, Mapping) or not given:
        raise TopologyError(f"the wiretap sets must be a table with a list of edges under each name, as in {_EXAMPLE}")
    if len(given) > MAX_NODES:
        raise TopologyError(f"there are {len(given):,} wiretap sets, past the limit of {MAX_NODES:,}; give fewer")
    known = {as_seen(link_id): link_id for link_id in link_ids}
    sets = {}
    for key, members in given.items():
        name = as_seen(str(key))
        if not name or name in sets:
            raise TopologyError(f'the name "{key}" of a wiretap set is empty or there twice; give each set its own')
        sets[name] = _checked_members(name, members, known)
        if name in known and sets[name] != (known[name],):
            raise TopologyError(f'wiretap set "{name}" has the id of an edge, which a tap would mistake; rename it')
    return sets


def sink_cut_off(network: Network, link_ids: Collection[str]) -> str | None:
    """A sink that every path reaches through one of these links, if there is one."""
    reached = {network.source}
    for name in filter(reached.__contains__, network.order):
        leaving = (network.edges[edge] for edge in network.outgoing[name])
        reached.update(edge.head for edge in leaving if edge.link_id not in link_ids)
    return next((sink for sink in network.sinks if sink not in reached), None)


def refuse_repeated_names(json_text: str) -> None:
    """JSON keeps the last of two equal keys, which would leave the first set unguarded."""

    def check(pairs: list[tuple[str, object]]) -> None:
        for name, times in Counter(name for name, _ in pairs).items():
            if times > 1:
                raise TopologyError(f'the name "{name}" is there twice; give each wiretap set its own')

    json.loads(json_text, object_pairs_hook=check)


def _checked_members(name: str, members: object, known: Mapping[str, str]) -> tuple[str, ...]:
    if isinstance(members, str | int):
        members = [members]
    elif isinstance(members, set | frozenset):
        members = sorted(members, key=str)
    if not isinstance(members, list | tuple) or not all(isinstance(each, str | int) for each in members):
        raise TopologyError(f'wiretap set "{name}" must be a list of edge ids, as in {_EXAMPLE}; not {members!r:.60}')
    if not members:
        raise TopologyError(f'wiretap set "{name}" is empty; list its edges, or remove it')
    ids = [as_seen(str(each)) for each in members]
    for edge_id in ids:
        if edge_id not in known:
            are_several = all(part in known for part in re.split(r"[\s,;]+", edge_id))
            hint = f"put each id in its own quotes, as in {_EXAMPLE}" if are_several else suggestion(edge_id, known)
            raise TopologyError(f'wiretap set "{name}" has the unknown edge "{edge_id}"; {hint}')
    return tuple(dict.fromkeys(known[edge_id] for edge_id in ids))


def _sets_in_file(path: Path) -> object:
    """TOML or JSON. The sets are the whole of it, or its table `wiretap`, as in a topology or an exported code."""
    text = read_text(path)
    if text.lstrip().startswith("{") or path.suffix.lower() == ".json":
        document = parse_json(text)
        refuse_repeated_names(text)
    else:
        document = parse_toml(text)
    if not isinstance(document, dict) or not isinstance(document.get("wiretap"), dict):
        return document
    if (others := document.keys() - {"wiretap"}) and "edges" not in others:
        raise TopologyError(f'"{min(others)}" stands outside the table [wiretap]; move it in, or remove it')
    return document["wiretap"]


def _sets_of_relays(network: Network) -> WiretapSets:
    """Each has its relay's name, unless a link has that too."""
    links, sets = network.links, {}
    for name, edges in links.incoming.items():
        if links.role(name) == "relay" and edges:
            sets[f"node {name}" if name in links.edge_index else name] = tuple(links.edges[edge].id for edge in edges)
    if not sets:
        raise TopologyError('the network has no relay, so "nodes" gives no wiretap set; use "edges"')
    return sets
