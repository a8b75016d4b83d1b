"""Plans on disk: versioned JSON with the base code and only what the construction must store."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any, NotRequired, TypedDict, TypeGuard, TypeVar, cast

from slnc.algebra.field import Field
from slnc.algebra.mode import carrying_modes
from slnc.controller.core.constructions import Construction2, Family, Given, name_of
from slnc.controller.core.export import edge_entry
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.plan import FAMILIES, Plan
from slnc.controller.core.results import EdgeEntry, FieldEntry, Matrix
from slnc.controller.core.universal import Strong
from slnc.controller.errors import InputError
from slnc.controller.files import write_whole
from slnc.controller.plans.custom import carrying_mode, checked_scheme, claims_strong_security, from_export, is_export
from slnc.controller.progress import Progress, silent
from slnc.topologies import Edge, Network, TopologyError
from slnc.topologies.impairments import IMPAIRMENTS, impairment
from slnc.topologies.limits import MAX_CAPACITY, check_size
from slnc.topologies.network import Node
from slnc.topologies.text import parse_json, read_text
from slnc.topologies.wiretap import refuse_repeated_names

FORMAT = "slnc-plan"
# A plan is written as the earliest version that can hold it. An earlier release would drop a queue in silence.
VERSION, VERSION_WITH_MODES, VERSION_WITH_QUEUES, VERSION_WITH_SETS = 1, 2, 3, 4
MAX_PLAN_BYTES = 64 * 2**20
_Value = TypeVar("_Value")


class NodeEntry(TypedDict):
    """A `Node`. Its label and its id are left out where they equal its name."""

    name: str
    label: NotRequired[str]
    id: NotRequired[str]
    position: NotRequired[tuple[float, float]]


class _SinceVersion2(TypedDict, total=False):
    capacity: int
    stripes: int
    modes: list[list[int]]


class _SinceVersion4(TypedDict, total=False):
    wiretap: dict[str, list[str]] | None
    lanes: dict[str, int]
    scheme: str
    unit: float | None
    for_level: int | None
    spare_arcs: list[EdgeEntry]  # in any version, since a release that skips them loses nothing that it uses


class PlanDocument(_SinceVersion2, _SinceVersion4):
    """A plan file's JSON. It has the whole topology, of whose edges the code leaves those in `unused` out."""

    format: str
    version: int
    field: FieldEntry
    construction: str
    reason: str
    seed: int
    optimal: bool | None
    source: str
    sinks: list[str]
    nodes: list[NodeEntry]
    edges: list[EdgeEntry]
    unused: list[str]
    kernels: dict[str, Matrix]
    stored: dict[str, Matrix | list[int]]


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Verify a plan, and write it as JSON. The file is replaced in one step, or not at all.

    Args:
        plan: The plan to save.
        path: The file to write. Its folder must exist.

    Raises:
        VerificationError: The plan fails its check, and nothing is written.
        InputError: The file cannot be written.

    >>> import tempfile
    >>> from slnc.controller import plan
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save_plan(plan("paper"), f"{folder}/plan.json")
    ...     load_plan(f"{folder}/plan.json")
    <Plan: C = 3, GF(2^8), construction 1>
    """
    plan.verify()
    document = to_document(plan)
    from_document(document).verify()  # what is written, whatever became of the object
    write_whole(Path(path), json.dumps(document, ensure_ascii=False, separators=(",", ":")) + "\n")


def load_plan(path: str | os.PathLike[str], progress: Progress = silent) -> Plan:
    """Read a plan, and verify it.

    Args:
        path: A file from `save_plan`, or an exported code, which may have been edited or written by another tool.
        progress: Called with (what, done, total) as the work goes on.

    Returns:
        The verified plan.

    Raises:
        InputError: The file is missing, damaged, or from a later release.
        VerificationError: A sink cannot decode a mode, or a tap can read it. The error's `witness` shows how.
    """
    document = None
    try:
        document = parse_json(text := read_text(Path(path), MAX_PLAN_BYTES))
        if isinstance(document, dict) and document.get("wiretap"):
            refuse_repeated_names(text)
        plan = from_export(document) if is_export(document) else from_document(document)
    except (TopologyError, InputError) as error:
        if not os.path.isfile(path):
            raise InputError(f"{path}: no such plan file; make one with `slnc plan TOPOLOGY -o PLAN`") from None
        if is_export(document):
            raise InputError(f"{path}: {error}") from None
        raise InputError(
            f"{path} is damaged or not a plan ({str(error).partition('; mend')[0]}); make one with `slnc plan`"
        ) from None
    plan.verify(progress, strong=claims_strong_security(document))
    return plan


def is_plan_file(candidate: object) -> TypeGuard[str | os.PathLike[str]]:
    """A plan or an exported code, even a damaged one."""
    if not isinstance(candidate, str | os.PathLike) or not os.path.isfile(candidate):
        return False
    text = ""
    try:
        text = read_text(Path(candidate), MAX_PLAN_BYTES)
        return f'"{FORMAT}"' in text or ('"modes"' in text and is_export(parse_json(text)))
    except TopologyError:
        return '"precoder"' in text


def to_document(plan: Plan) -> PlanDocument:
    topology, used = plan.topology, plan.code.network.lanes
    version = _earliest_version(plan)
    has_sets = version >= VERSION_WITH_SETS
    later_keys: _SinceVersion2 = {
        "capacity": plan.capacity,
        "stripes": plan.family.stripes,
        "modes": [[*mode, keys] if has_sets else [*mode] for mode, keys in plan.family.keys.items()],
    }
    sets = topology.wiretap
    latest_keys: _SinceVersion4 = {
        "wiretap": None if sets is None else {name: list(link_ids) for name, link_ids in sets.items()},
        "lanes": {link_id: len(lanes) for link_id, lanes in used.items() if len(lanes) > 1},
        "scheme": plan.scheme,
        "unit": plan.unit,
        "for_level": plan.for_level,
    }
    document: PlanDocument = {
        "format": FORMAT,
        "version": version,
        **(_SinceVersion2() if version == VERSION else later_keys),
        **(latest_keys if has_sets else _SinceVersion4()),
        "field": {"order": plan.code.field.order, "polynomial": plan.code.field.polynomial},
        "construction": plan.construction,
        "reason": plan.reason,
        "seed": plan.seed,
        "optimal": topology.optimal,
        "source": topology.source,
        "sinks": list(topology.sinks),
        "nodes": [_node_entry(node) for node in topology.nodes.values()],
        "edges": [edge_entry(edge) for edge in topology.edges],
        "unused": [edge.id for edge in topology.edges if edge.id not in used],
        "kernels": {name: kernel.tolist() for name, kernel in plan.code.kernels.items()},
        "stored": {key: array.tolist() for key, array in plan.family.stored.items()},
    }
    if topology.spare_arcs and any(edge.bw for edge in topology.edges):  # only the bound on the Mbit/s needs them
        document["spare_arcs"] = [edge_entry(arc) for arc in topology.spare_arcs]
    return document


def _node_entry(node: Node) -> NodeEntry:
    others = {key: value for key, value in vars(node).items() if value not in (None, node.name)}
    return cast(NodeEntry, {"name": node.name} | others)


def _earliest_version(plan: Plan) -> int:
    is_whole = plan.construction in FAMILIES and plan.modes == carrying_modes(plan.capacity)
    has_other_keys = any(keys != mode.level for mode, keys in plan.family.keys.items())
    stores_less = isinstance(plan.family, Construction2) and not is_whole
    is_of_a_later_kind = plan.scheme != "coded" or plan.unit or isinstance(plan.family, Strong)
    if plan.code.network.is_tapped_by_sets or has_other_keys or stores_less or is_of_a_later_kind:
        return VERSION_WITH_SETS
    if any(edge.queue for edge in plan.topology.edges):
        return VERSION_WITH_QUEUES
    return VERSION if is_whole else VERSION_WITH_MODES


def from_document(document: object) -> Plan:
    """The plan is well formed when this returns, and not yet verified."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f'it lacks "format": "{FORMAT}"')
    if document.get("version") not in range(VERSION, VERSION_WITH_SETS + 1):
        found = document.get("version")
        raise InputError(f"its version is {found!r}, and this slnc reads 1 to {VERSION_WITH_SETS}: upgrade")
    try:
        topology = _topology(document)
        field = Field(_typed(document["field"]["order"], int), document["field"]["polynomial"])
        unused = set(document["unused"])
        network = topology.only(i for i, edge in enumerate(topology.edges) if edge.id not in unused)
        network = network.split(_lanes(document, network))
        code = LinearCode.from_kernels(network, field, document["kernels"], len(document["kernels"][network.source]))
        family = _family(document, code)
        seed, reason = _typed(document["seed"], int), _typed(document["reason"], str)
        unit, for_level = document.get("unit"), document.get("for_level")
        scheme = checked_scheme(document.get("scheme", "coded"))
        return Plan(topology, code, family, seed, reason, scheme, unit and float(unit), for_level and int(for_level))
    except KeyError as error:
        raise InputError(f"{error} is missing or unknown") from None
    except (ValueError, TypeError, AttributeError, OverflowError) as error:
        raise InputError(str(error)) from None


def _lanes(document: dict[str, Any], links: Network) -> dict[str, int]:
    lanes = _typed(document.get("lanes", {}), dict)
    for link_id, count in lanes.items():
        if link_id not in links.edge_index or not 1 <= _typed(count, int) <= MAX_CAPACITY:
            raise InputError(f'"{link_id}" is not a link in use with 1 to {MAX_CAPACITY} lanes')
    check_size(0, sum(lanes.values()))
    return lanes


def _family(document: dict[str, Any], code: LinearCode) -> Family:
    has_modes = document["version"] >= VERSION_WITH_MODES
    capacity = _typed(document["capacity"], int) if has_modes else code.dimension
    if not 1 <= capacity <= min(code.network.capacity, MAX_CAPACITY):
        raise InputError(f"its capacity is {capacity}, which the network cannot carry")
    listed = document["modes"] if has_modes else []
    if document["version"] >= VERSION_WITH_SETS:
        modes = dict(carrying_mode(code.network, capacity, pair, _typed(keys, int)) for *pair, keys in listed)
    else:
        modes = dict(carrying_mode(code.network, capacity, pair) for pair in listed)
    if modes and document["construction"] == Given.name:
        matrices = {mode: document["stored"][name_of(mode)] for mode in modes}
        return Given(code.field, capacity, matrices, modes, code.dimension, _typed(document["stripes"], int))
    if capacity != code.dimension:
        raise InputError(f"the source's kernel has {code.dimension} rows, and the capacity is {capacity}")
    return FAMILIES[document["construction"]](code.field, capacity, document["stored"], modes)


def _topology(document: dict[str, Any]) -> Network:
    check_size(len(document["nodes"]), len(document["edges"]))
    nodes = {}
    for entry in document["nodes"]:
        name, label, key = (_typed(entry.get(part, entry["name"]), str) for part in ("name", "label", "id"))
        nodes[name] = Node(name, label, key)
        if "position" in entry:
            x, y = map(float, entry["position"])
            nodes[name] = dataclasses.replace(nodes[name], position=(x, y))
    edges = tuple(map(_edge, document["edges"]))
    sinks = tuple(dict.fromkeys(_typed(sink, str) for sink in _typed(document["sinks"], list)))
    optimal = None if document["optimal"] is None else _typed(document["optimal"], bool)
    sets = document.get("wiretap") and {name: tuple(_typed(ids, list)) for name, ids in document["wiretap"].items()}
    network = Network(nodes, edges, _typed(document["source"], str), sinks, optimal=optimal, wiretap=sets or None)
    return dataclasses.replace(network, spare_arcs=_spare_arcs(document, network))


def _spare_arcs(document: dict[str, Any], network: Network) -> tuple[Edge, ...]:
    """A plan from before these were kept says only whether its links were oriented. If so, each counts as two-way."""
    if "spare_arcs" not in document and document["version"] < VERSION_WITH_SETS and network.optimal is not None:
        return tuple(dataclasses.replace(edge, tail=edge.head, head=edge.tail) for edge in network.edges)
    arcs = tuple(map(_edge, document.get("spare_arcs", ())))
    if any(arc.tail not in network.nodes or arc.head not in network.nodes for arc in arcs):
        raise InputError("a spare arc has an unknown node")
    return arcs


def _edge(entry: dict[str, Any]) -> Edge:
    settings = {key: impairment(key, entry[key], emulated=False) for key in IMPAIRMENTS if key in entry}
    return Edge(_typed(entry["id"], str), _typed(entry["tail"], str), _typed(entry["head"], str), **settings)


def _typed(value: object, kind: type[_Value]) -> _Value:
    if type(value) is not kind or value == "":
        raise InputError(f"{repr(value)[:40]} stands where the type must be {kind.__name__}")
    return value
