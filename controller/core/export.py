"""A code spelt out as plain matrices, for other tools. docs/formats.md describes it, and plans/custom.py reads it."""

from collections.abc import Sequence
from typing import cast

from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Family
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import source_precoder
from slnc.controller.core.results import EdgeEntry, Export, ExportedMode
from slnc.controller.errors import InputError
from slnc.topologies import Edge

MAX_ENTRIES = 20_000_000
# An export is written as the earliest version that can hold it, so that no release drops a part of one in silence.
# Below version 3, `wiretap` and `link` only spell out that each edge is a link, and a set, of its own.
VERSION, VERSION_WITH_SETTINGS, VERSION_WITH_SETS = 1, 2, 3


def edge_entry(edge: Edge) -> EdgeEntry:
    """An edge as plan files and exports hold it, in JSON's own types."""
    settings = {key: list(value) if isinstance(value, tuple) else value for key, value in edge.settings().items()}
    return cast(EdgeEntry, {"id": edge.id, "tail": edge.tail, "head": edge.head, **settings})


def exported(code: LinearCode, family: Family, modes: Sequence[Mode], scheme: str) -> Export:
    network, stripes = code.network, family.stripes
    rows = sum(map(family.dimension, modes)) * stripes
    if rows * len(network.outgoing[network.source]) * stripes > MAX_ENTRIES:
        raise InputError(f"that is over {MAX_ENTRIES:,} entries; export one mode with --rate and --level")
    has_settings = any(edge.settings() for edge in network.edges)
    export: Export = {
        "version": VERSION_WITH_SETTINGS if has_settings else VERSION,
        "field": {"order": code.field.order, "polynomial": code.field.polynomial},
        "stripes": stripes,
        "capacity": family.capacity,
        "construction": family.name,
        "source": network.source,
        "sinks": list(network.sinks),
        "edges": [edge_entry(edge) | {"link": edge.link_id} for edge in network.edges],
        "kernels": {name: kernel.tolist() for name, kernel in code.kernels.items() if name != network.source},
        "modes": [_mode_entry(code, family, mode) for mode in modes],
        "wiretap": {name: [network.edges[at].id for at in edges] for name, edges in network.tappable.items()},
    }
    if scheme != "coded":
        export |= {"version": VERSION_WITH_SETS, "scheme": scheme}
    if network.is_tapped_by_sets:
        export["version"] = VERSION_WITH_SETS
    return export


def _mode_entry(code: LinearCode, family: Family, mode: Mode) -> ExportedMode:
    precoder = source_precoder(code, family, mode).tolist()
    return {"rate": mode.rate, "level": mode.level, "keys": family.keys[mode], "precoder": precoder}
