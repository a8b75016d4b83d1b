"""A second check of an exported code, by galois alone and straight from the definition.

It shares no arithmetic with the planner, and uses neither the primary sets nor any construction's theorem:
it takes every set of r edges, leaving out only edges that repeat another, or every r of the wiretap sets.
"""

import itertools
import math
from collections.abc import Sequence
from graphlib import TopologicalSorter

import numpy as np

from slnc.algebra.field import Array
from slnc.controller.core.fields import GaloisField, galois_field
from slnc.controller.core.results import Export
from slnc.controller.errors import InputError, VerificationError
from slnc.controller.progress import Progress

MAX_SETS = 50_000


def check_with_galois(export: Export, progress: Progress) -> None:
    field = galois_field(export["field"]["order"], export["field"]["polynomial"])
    taps = _taps(export)
    total = sum(math.comb(len(taps), min(mode["level"], len(taps))) for mode in export["modes"])
    if total > MAX_SETS:
        raise InputError(
            f"a second opinion would try {total:,} sets of edges, past the limit of {MAX_SETS:,}; "
            "verify without it, or use a smaller network"
        )
    done = 0
    for mode in export["modes"]:
        name, message_rows = (mode["rate"], mode["level"]), mode["rate"] * export["stripes"]
        carried = _carried(field, export, field(mode["precoder"]))
        for sink in export["sinks"]:
            inputs = [carried[edge["id"]] for edge in export["edges"] if edge["head"] == sink]
            if _information(inputs, message_rows) < message_rows:
                raise VerificationError(f'galois finds that sink "{sink}" cannot decode mode {name}')
        for tapped in itertools.combinations(taps, min(mode["level"], len(taps))):
            progress("asking galois", done := done + 1, total)
            if _information([carried[edge] for name in tapped for edge in taps[name]], message_rows):
                raise VerificationError(f"galois finds that mode {name} leaks to a tap on {', '.join(tapped)}")


def _taps(export: Export) -> dict[str, list[str]]:
    """The edges that each single tap hears."""
    if export["wiretap"] != {edge["id"]: [edge["id"]] for edge in export["edges"]}:
        return export["wiretap"]
    return {edge_id: [edge_id] for edge_id in _edges_that_differ(export)}


def _edges_that_differ(export: Export) -> list[str]:
    """An edge out of a node with a single input carries a multiple of that input."""
    heads = [edge["head"] for edge in export["edges"]]
    return [e["id"] for e in export["edges"] if e["tail"] == export["source"] or heads.count(e["tail"]) > 1]


def _carried(field: GaloisField, export: Export, precoder: Array) -> dict[str, Array]:
    """For each edge, a row for each input of the source and a column for each stripe."""
    parents = TopologicalSorter[str]()
    for edge in export["edges"]:
        parents.add(edge["head"], edge["tail"])
    carried: dict[str, Array] = {}
    for node in parents.static_order():
        inputs = [edge["id"] for edge in export["edges"] if edge["head"] == node]
        outputs = [edge["id"] for edge in export["edges"] if edge["tail"] == node]
        if node == export["source"]:
            carried.update(zip(outputs, np.hsplit(precoder, len(outputs)), strict=True))
            continue
        for column, output in enumerate(outputs):
            carried[output] = field.Zeros((len(precoder), export["stripes"]))
            for row, edge_id in zip(export["kernels"][node], inputs, strict=True):
                carried[output] += field(row[column]) * carried[edge_id]
    return carried


def _information(observations: Sequence[Array], message_rows: int) -> int:
    """I(M; Y) = H(Y) - H(Y | M), where each entropy is a rank."""
    if not observations:
        return 0
    seen = np.hstack(observations)
    keys_only = seen[message_rows:]
    hidden_by_keys = np.linalg.matrix_rank(keys_only) if len(keys_only) else 0
    return int(np.linalg.matrix_rank(seen) - hidden_by_keys)
