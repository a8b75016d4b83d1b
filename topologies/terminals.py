"""Who sends and who receives: as asked, as the file says, or as a directed graph's shape implies."""

import re
import unicodedata
import warnings
from collections.abc import Sequence

from slnc.topologies.graph import Graph
from slnc.topologies.network import find_node

_TYPED_BY_HAND = ("edgelist", "counted", "adjlist", "toml", "dot", "kathara")


def choose(graph: Graph, source: object, sinks: Sequence[object]) -> tuple[str | None, tuple[str, ...]]:
    """The source and the sinks, as far as they are known."""
    if source is None and graph.source is not None:
        # Outside the native format, "source" often names where the data came from.
        known = any(graph.source in (node.name, node.label, node.id) for node in graph.nodes.values())
        source = graph.source if known or graph.exact or graph.sinks else None
    sinks = sinks or graph.sinks
    if not graph.two_way:
        tails, heads = {link.tail for link in graph.links}, {link.head for link in graph.links}
        if source is None and len(tails - heads) == 1:
            (source,) = tails - heads
        if not sinks:
            reached = (
                graph.nodes if source is None or graph.exact else graph.reached_from(find_node(graph.nodes, source))
            )
            sinks = [name for name in graph.nodes if name in heads and name not in tails and name in reached]
    names = tuple(dict.fromkeys(find_node(graph.nodes, sink) for sink in sinks))
    return None if source is None else find_node(graph.nodes, source), names


def warn_of_near_duplicates(graph: Graph) -> None:
    """Names that differ only in case, spaces or punctuation are often one node, misspelt. They stay two."""
    first_spelling: dict[str, str] = {}
    pairs = []
    for name in graph.nodes if graph.format in _TYPED_BY_HAND else ():
        folded = re.sub(r"(?<=[^\W\d_])[\s_.-]+", "", unicodedata.normalize("NFKC", name).casefold())
        if len(folded) > 1 and (first := first_spelling.setdefault(folded, name)) != name:
            pairs.append(f'"{first}" and "{name}"')
    if pairs:
        warnings.warn(f"{'; '.join(pairs[:5])} are two nodes; if they are one, spell them alike", stacklevel=4)
