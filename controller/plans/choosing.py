"""The planning API. It needs no privileges and no Mininet binaries."""

from collections.abc import Sequence
from typing import Any

from slnc import topologies
from slnc.controller.core.plan import Plan
from slnc.controller.core.primary_sets import TooManySetsError, primary_sets
from slnc.controller.errors import InputError
from slnc.controller.plans.plan_file import is_plan_file, load_plan
from slnc.controller.plans.search import build_plan
from slnc.controller.progress import Progress, silent


def plan(
    topology: Any,
    *,
    source: object = None,
    sinks: Sequence[object] = (),
    field: int | None = None,
    construction: str | int = "auto",
    seed: int = 0,
    paths: str = "quiet",
    format: str | None = None,
    undirected: bool = False,
    progress: Progress = silent,
) -> Plan:
    """Compute and verify a family of codes for anything that `slnc.topologies.load` takes.

    >>> plan("paper")
    <Plan: C = 3, GF(2^8), construction 1>
    """
    if type(seed) is not int or not (field is None or type(field) is int):
        raise InputError(f"the field and the seed are whole numbers, not {field!r} and {seed!r}")
    network = topologies.load(topology, source=source, sinks=sinks, format=format, undirected=undirected)
    return build_plan(network, field, str(construction), seed, paths, progress)


def as_plan(plan_or_topology: Any, progress: Progress = silent) -> Plan:
    """A verified plan from a `Plan`, a plan file or a topology."""
    if isinstance(plan_or_topology, Plan):
        plan_or_topology.verify(progress)
        return plan_or_topology
    if is_plan_file(plan_or_topology):
        return load_plan(plan_or_topology, progress)
    return plan(plan_or_topology, progress=progress)


def wiretap_sets(topology: Any, level: int, progress: Progress = silent) -> list[list[str]]:
    """The primary edge subsets of this size, on the whole network, as edge ids.

    >>> wiretap_sets("paper", 1)
    [['e1'], ['e2'], ['e3'], ['e4'], ['e9']]
    """
    if level < 0:
        raise InputError(f"the level must be 0 or more, not {level}")
    network = topologies.load(topology)
    if not 0 < level <= len(network.outgoing[network.source]):
        return []
    try:
        sets = primary_sets(network, level, progress=progress)[level]
    except TooManySetsError as error:
        raise InputError(f"{error}, which is the limit; ask for a lower level") from None
    ids = [edge.id for edge in network.edges]
    return [[ids[edge] for edge in members] for members in sets.tolist()]
