"""Plans from other people's matrices: handed over in Python, or in an exported code."""

import contextlib
import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any, cast, get_args

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra import linear
from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.controller.core import export
from slnc.controller.core.constructions import Given, ModeKeys, name_of
from slnc.controller.core.fields import as_array, checked_matrix, is_galois_field, make_field, whole_number
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried, source_precoder
from slnc.controller.core.plan import Plan
from slnc.controller.core.results import Export
from slnc.controller.core.schemes import Scheme
from slnc.controller.core.universal import Strong, Universal
from slnc.controller.errors import InputError
from slnc.controller.modes import resolve_mode
from slnc.controller.progress import Progress, silent
from slnc.topologies import Edge, Network, TopologyError
from slnc.topologies.errors import listing, refuse_unknown_keys
from slnc.topologies.impairments import IMPAIRMENTS, impairment
from slnc.topologies.limits import MAX_CAPACITY, check_size
from slnc.topologies.network import Node
from slnc.topologies.wiretap import checked_sets


def custom_plan(code: LinearCode, precoders: Mapping[tuple[int, int], ArrayLike], progress: Progress = silent) -> Plan:
    """A verified plan from your own code, and your own matrix for each of some modes.

    The source sends (message, keys)·matrix·K_s, where K_s is its kernel in the code.

    Args:
        code: The base code, such as one from `LinearCode.from_kernels`.
        precoders: A matrix for each (rate, level), as lists, a NumPy array or a galois array. It has a row for each
            message symbol and then each key, and a column for each row of K_s. Where the source has another number of
            edges than that, a matrix with a column for each edge stands for the whole product matrix·K_s. If the
            network has wiretap sets, a mode may have any number of keys that fits.
        progress: Called with (what, done, total) as the work goes on.

    Returns:
        A plan with just these modes.

    Raises:
        InputError: A mode is outside the region, or a matrix has the wrong size or is not over the code's field.
        VerificationError: A sink cannot decode a mode, or a tap can read it. The error's `witness` shows how.

    >>> from slnc.topologies import load
    >>> kernels = {"s": [[1, 0], [0, 1]], "v1": [[1, 1]], "v2": [[1, 1]], "v3": [[1], [1]], "v4": [[1, 1]]}
    >>> code = LinearCode.from_kernels(load("butterfly"), make_field(3), kernels)
    >>> custom_plan(code, {(1, 1): [[0, 1], [1, 1]]})
    <Plan: C = 2, GF(3), construction given>
    """
    if not isinstance(code, LinearCode) or not isinstance(precoders, Mapping) or not precoders:
        raise InputError("give a LinearCode and a matrix for each of some modes, such as {(1, 1): [[1, 0], [1, 1]]}")
    network, capacity = code.network, capacity_of(code)
    outputs = network.outgoing[network.source]
    matrices, keys = {}, {}
    for pair, given in precoders.items():
        mode, count = carrying_mode(network, capacity, pair, _keys_of(network, pair, given))
        rows = mode.rate + count
        shape = rows, len(outputs) if _has_shape(given, (rows, len(outputs))) else code.dimension
        matrices[mode], keys[mode] = checked_matrix(code.field, as_matrix(given, shape), shape, name_of(mode)), count
    if any(matrix.shape[1] != code.dimension for matrix in matrices.values()):
        for mode, matrix in matrices.items():
            matrices[mode] = carried(code, matrix, outputs) if matrix.shape[1] == code.dimension else matrix
        code = LinearCode(network, code.field, {**code.kernels, network.source: np.eye(len(outputs), dtype=np.int32)})
    plan = given_plan(code, matrices, keys, stripes=1)
    plan.verify(progress)
    return plan


def given_plan(code: LinearCode, matrices: Mapping[Mode, object], keys: ModeKeys, stripes: int) -> Plan:
    """Not yet verified."""
    family = Given(code.field, capacity_of(code), matrices, keys, code.dimension, stripes)
    return Plan(code.network.links, code, family, seed=0, reason="its matrices were given")


def capacity_of(code: LinearCode) -> int:
    return min(code.network.capacity, MAX_CAPACITY)


def carrying_mode(network: Network, capacity: int, pair: object, keys: int | None = None) -> tuple[Mode, int]:
    """The mode and its number of keys, which by default is its level."""
    if not isinstance(pair, tuple | list) or len(pair) != 2 or None in pair:
        raise InputError(f"a mode is a pair of rate and level, such as (1, 1), not {pair!r}")
    if keys is None or (keys == pair[1] and not network.is_tapped_by_sets):
        mode = resolve_mode(capacity, *pair)
        keys = mode.level
    else:
        mode = Mode(whole_number(pair[0], "a rate"), whole_number(pair[1], "a level"))
        if min(*mode, keys) < 0 or mode.rate + keys > capacity or mode.level >= MAX_CAPACITY:
            raise InputError(
                f"mode {mode} with {keys} keys does not fit: the rate and the keys must be from 0 to {capacity} "
                f"together, and the level below {MAX_CAPACITY}"
            )
    if mode.rate == 0:
        raise InputError(f"mode {mode} sends nothing, so it has no precoder; leave it out")
    return mode, keys


def _keys_of(network: Network, pair: object, precoder: object) -> int | None:
    """Against wiretap sets, all rows after the message's are keys."""
    if not network.is_tapped_by_sets or not isinstance(pair, tuple) or not pair:
        return None
    return len(np.atleast_2d(as_array(precoder))) - whole_number(pair[0], "a rate")


def as_matrix(given: Any, shape: tuple[int, int]) -> object:
    """Undo what other tools do to a matrix: whole numbers as floats, and a single row or column without brackets."""
    with contextlib.suppress(ValueError, OverflowError):
        matrix = given if is_galois_field(type(given)) else np.array(given)
        if matrix.dtype.kind == "f" and np.all(np.abs(matrix) < 2**31) and np.all(matrix == matrix.round()):
            matrix = matrix.astype(np.int64)
        is_flat = matrix.ndim < 2 and 1 in shape and matrix.size == shape[0] * shape[1]
        return matrix.reshape(shape) if is_flat else matrix
    return given


def _has_shape(given: object, shape: tuple[int, int]) -> bool:
    return getattr(as_matrix(given, shape), "shape", None) == shape


# Exported codes, also those edited by hand or written by another tool. MATLAB writes a list of one as that one, and
# null as []. Keys that can be worked out may be left out.

_EDGE_KEYS = ("id", "tail", "head", "link", *IMPAIRMENTS)
_KEYS = tuple(Export.__annotations__)


def is_export(document: object) -> bool:
    return isinstance(document, dict) and "modes" in document and not {"format", "nodes"} & document.keys()


def from_export(document: dict[str, Any]) -> Plan:
    """Well formed, and not yet verified. See `claims_strong_security` too."""
    try:
        refuse_unknown_keys(document, _KEYS, "the exported code")
        version = _whole(document.get("version", export.VERSION), "the version")
        if not export.VERSION <= version <= export.VERSION_WITH_SETS:
            raise InputError(f"its version is {version}, and this slnc reads 1 to {export.VERSION_WITH_SETS}: upgrade")
        if "version" in document and version < export.VERSION_WITH_SETS:
            document = _without_single_edge_sets(document)
        code = _code(document, _network(document), _field(_needed(document, "field", "the code")))
    except TopologyError as error:
        raise InputError(str(error)) from None
    stripes = _whole(document.get("stripes", 1), "stripes")
    if not 1 <= stripes <= MAX_CAPACITY:
        raise InputError(f"stripes must be from 1 to {MAX_CAPACITY}, not {stripes}")
    plan = given_plan(code, *_precoders(document, code, stripes), stripes)
    plan = _as_universal(plan, Universal) or _as_universal(plan, Strong) or plan
    return dataclasses.replace(plan, scheme=checked_scheme(document.get("scheme") or "coded"))


def checked_scheme(name: object) -> Scheme:
    if name not in get_args(Scheme):
        raise InputError(f"the scheme is one of {listing(get_args(Scheme))}, not {repr(name)[:40]}")
    return cast(Scheme, name)


def claims_strong_security(document: object) -> bool:
    """Such a code must have the property, whatever has become of its matrices."""
    return isinstance(document, dict) and document.get("construction") == Strong.name


def _field(given: object) -> Field:
    table = given if isinstance(given, dict) else {"order": given}
    standard = make_field(_whole(_needed(table, "order", "the field"), "the field's order"))
    if standard.degree == 1 or table.get("polynomial") in (None, []):
        return standard
    try:
        return Field(standard.order, _whole(table["polynomial"], "the field's polynomial"))
    except ValueError as error:
        raise InputError(f"{error}; leave it out for {standard.polynomial}") from None


def _without_single_edge_sets(document: dict[str, Any]) -> dict[str, Any]:
    """Before version 3 such sets mean that any edge can be tapped, also one that was added to the file by hand."""
    sets, entries = document.get("wiretap"), _several(document.get("edges"))
    if not isinstance(sets, dict) or not sets or any(_several(ids) != [name] for name, ids in sets.items()):
        return document
    if not all(isinstance(entry, dict) for entry in entries):
        return document
    ids = [str(entry.get("id", f"e{number}")) for number, entry in enumerate(entries, 1)]
    edited = [own for own, entry in zip(ids, entries, strict=True) if own not in sets or entry.get("link", own) != own]
    if edited:
        warnings.warn(
            f"took {listing(edited)} for links of their own that can be tapped; "
            f'make the version {export.VERSION_WITH_SETS} if "wiretap" and "link" are meant as they stand',
            stacklevel=2,
        )
    return document | {"wiretap": None, "edges": [entry | {"link": None} for entry in entries]}


def _network(document: dict[str, Any]) -> Network:
    entries = _several(_needed(document, "edges", "the code"))
    check_size(0, len(entries))
    edges = [_edge(entry, number) for number, entry in enumerate(entries, 1)]
    if unknown := dict.fromkeys(key for entry in entries for key in entry if key not in _EDGE_KEYS):
        warnings.warn(f"left out the edges' {listing(unknown)}; an edge has {', '.join(_EDGE_KEYS)}", stacklevel=2)
    nodes = {name: Node(name, name, name) for edge in edges for name in (edge.tail, edge.head)}
    sinks = dict.fromkeys(map(_name, _several(_needed(document, "sinks", "the code"))))
    network = Network(nodes, tuple(edges), _name(_needed(document, "source", "the code")), tuple(sinks))
    return _with_sets_and_lanes(network, document.get("wiretap"))


def _with_sets_and_lanes(network: Network, sets: object) -> Network:
    """An export's sets list lanes, and may be empty where the code uses none of their edges."""
    for link_id, lanes in network.lanes.items():
        alike = {dataclasses.replace(network.edges[lane], id=link_id) for lane in lanes}
        if len(alike) > 1 or lanes[-1] - lanes[0] >= len(lanes):
            raise InputError(f'the lanes of link "{link_id}" must follow one another, with the same ends and settings')
    numbered = network.split({link_id: len(lanes) for link_id, lanes in network.lanes.items()})
    if sets in (None, [], {}):
        return numbered
    if not isinstance(sets, dict):
        raise InputError('"wiretap" must have a list of edges under the name of each set')
    link_of = {edge.id: edge.link_id for edge in network.edges}
    in_use = {name: _several(ids) for name, ids in sets.items() if ids != []}
    by_link = {name: [link_of.get(str(each), each) for each in ids] for name, ids in in_use.items()}
    checked = dict.fromkeys(sets, ()) | (checked_sets(by_link, network.lanes) if by_link else {})
    is_each_link_alone = checked == {link_id: (link_id,) for link_id in network.lanes}
    return numbered if is_each_link_alone else dataclasses.replace(numbered, wiretap=checked)


def _edge(entry: Any, number: int) -> Edge:
    tail, head = (_name(_needed(entry, end, f"edge {number}")) for end in ("tail", "head"))
    edge_id = _name(entry.get("id", f"e{number}"))
    given = {key: entry[key] for key in IMPAIRMENTS if entry.get(key) not in (None, [])}
    try:
        settings = {key: impairment(key, value, emulated=False) for key, value in given.items()}
    except TopologyError as error:
        raise InputError(f'edge "{edge_id}": {error}') from None
    link_id = edge_id if entry.get("link") in (None, []) else _name(entry["link"])
    return Edge(edge_id, tail, head, **settings, link=link_id if link_id != edge_id else "")


def _code(document: dict[str, Any], network: Network, field: Field) -> LinearCode:
    """The precoders lead straight to the source's edges, so its kernel is the identity."""
    kernels = document.get("kernels") or {}
    if not isinstance(kernels, dict):
        raise InputError('"kernels" must have a matrix under the name of each relay')
    if network.source in kernels:
        raise InputError(f'"{network.source}" is the source, which has no kernel here; multiply it into the precoders')
    shapes = {name: (len(network.incoming[name]), len(network.outgoing[name])) for name in network.nodes}
    matrices = {name: as_matrix(kernel, shapes.get(name, (0, 0))) for name, kernel in kernels.items()}
    _, outputs = shapes[network.source]
    return LinearCode.from_kernels(network, field, {network.source: np.eye(outputs, dtype=int), **matrices}, outputs)


def _precoders(document: dict[str, Any], code: LinearCode, stripes: int) -> tuple[dict[Mode, object], ModeKeys]:
    precoders: dict[Mode, object] = {}
    keys = {}
    for number, entry in enumerate(_several(document["modes"]), 1):
        where = f"mode number {number}"
        pair = [_whole(_needed(entry, key, where), f"the {key} of {where}") for key in ("rate", "level")]
        stated = _whole(entry["keys"], f"the keys of {where}") if "keys" in entry else None
        if stated is None and code.network.is_tapped_by_sets:
            stated = len(np.atleast_2d(as_array(_needed(entry, "precoder", where)))) // stripes - pair[0]
        mode, count = carrying_mode(code.network, capacity_of(code), pair, stated)
        if mode in precoders:
            raise InputError(f"mode {mode} is there twice; keep one")
        keys[mode] = count
        shape = (mode.rate + count) * stripes, code.dimension * stripes
        precoders[mode] = as_matrix(_needed(entry, "precoder", f"mode {mode}"), shape)
    if not precoders:
        raise InputError('"modes" is empty; give it a rate, a level and a precoder')
    return precoders, keys


def _as_universal(given: Plan, kind: type[Universal]) -> Plan | None:
    """The plan of this kind with exactly these precoders, if there is one. Its theorem then spares the wiretap sets.

    An input's rows multiply by an element for each edge: they are that element times 1, x, x², ... That gives the
    modulus. The source's kernel is then what leads from the family's own elements to those.
    """
    field, stripes, mode = given.code.field, given.family.stripes, given.modes[0]
    if stripes != kind.stripes_a_symbol * given.capacity or stripes == 1:
        return None
    multiples = given.family.transformation(mode)[:stripes].reshape(stripes, -1, stripes)
    if (modulus := _modulus(field, multiples)) is None:
        return None
    family = kind(field, given.capacity, {"modulus": modulus}, given.family.keys)
    if not family.modulus_is_irreducible():
        return None
    if (kernel := linear.solve(field, family.elements(mode)[0].T, multiples[0].T)) is None:
        return None
    network = given.code.network
    code = LinearCode(network, field, {**given.code.kernels, network.source: kernel})
    for each in given.modes:
        if not np.array_equal(source_precoder(code, family, each), given.family.transformation(each)):
            return None
    return None if code.undecodable_sinks() else Plan(given.topology, code, family, given.seed, given.reason)


def _modulus(field: Field, multiples: Array) -> Array | None:
    """x·a is a's coordinates moved up one, less its top coordinate times the modulus."""
    size = len(multiples)
    for element, times_x in zip(multiples[:-1].reshape(-1, size), multiples[1:].reshape(-1, size), strict=True):
        if element[-1]:
            return field.divide(field.subtract(np.append(0, element[:-1]), times_x), element[-1])
    return None


def _needed(table: object, key: str, where: str) -> Any:
    if not isinstance(table, dict) or key not in table:
        raise InputError(f'{where} has no "{key}"; add one, as `slnc export` writes it')
    return table[key]


def _several(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _name(value: object) -> str:
    if type(value) not in (str, int) or value == "":
        raise InputError(f"a node or an edge is named by text or a whole number, not by {repr(value)[:40]}")
    return str(value).encode(errors="replace").decode()


def _whole(value: object, what: str) -> int:
    if type(value) is int or (type(value) is float and value.is_integer()):
        return int(value)
    raise InputError(f"{what} must be a whole number, not {repr(value)[:40]}")
