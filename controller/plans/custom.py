"""Plans from other people's matrices: handed over in Python, or in an exported code."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from slnc.algebra.field import Array, Field
from slnc.algebra.mode import Mode
from slnc.controller.core.constructions import Given, name_of
from slnc.controller.core.fields import checked_matrix, is_galois_field, make_field
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.observations import carried, source_precoder
from slnc.controller.core.plan import EXPORT_VERSION, EXPORT_VERSION_WITH_SETTINGS, Plan
from slnc.controller.core.universal import Universal
from slnc.controller.errors import InputError
from slnc.controller.modes import resolve_mode
from slnc.controller.progress import Progress, silent
from slnc.topologies import Edge, Network, TopologyError
from slnc.topologies.errors import listing, refuse_unknown_keys
from slnc.topologies.impairments import IMPAIRMENTS, impairment
from slnc.topologies.limits import MAX_CAPACITY, check_size
from slnc.topologies.network import Node


def custom_plan(code: LinearCode, precoders: Mapping[tuple[int, int], ArrayLike], progress: Progress = silent) -> Plan:
    """A verified plan from your own code, and your own matrix for each of some modes.

    The source sends (message, keys)·matrix·K_s, where K_s is its kernel in the code.

    Args:
        code: The base code, such as one from `LinearCode.from_kernels`.
        precoders: A matrix for each (rate, level), as lists, a NumPy array or a galois array. It has a row for each
            message symbol and then each key, and a column for each row of K_s. Where the source has another number of
            edges than that, a matrix with a column for each edge stands for the whole product matrix·K_s.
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
    matrices = {}
    for pair, given in precoders.items():
        mode = carrying_mode(capacity, pair)
        columns = len(outputs) if _has_shape(given, (sum(mode), len(outputs))) else code.dimension
        shape = sum(mode), columns
        matrices[mode] = checked_matrix(code.field, as_matrix(given, shape), shape, name_of(mode))
    if any(matrix.shape[1] != code.dimension for matrix in matrices.values()):
        for mode, matrix in matrices.items():
            matrices[mode] = carried(code, matrix, outputs) if matrix.shape[1] == code.dimension else matrix
        code = LinearCode(network, code.field, {**code.kernels, network.source: np.eye(len(outputs), dtype=np.int32)})
    plan = given_plan(code, matrices, stripes=1)
    plan.verify(progress)
    return plan


def given_plan(code: LinearCode, matrices: Mapping[Mode, object], stripes: int) -> Plan:
    """Not yet verified."""
    family = Given(code.field, capacity_of(code), matrices, code.dimension, stripes)
    return Plan(code.network, code, family, seed=0, reason="its matrices were given")


def capacity_of(code: LinearCode) -> int:
    return min(code.network.capacity, MAX_CAPACITY)


def carrying_mode(capacity: int, pair: object) -> Mode:
    if not isinstance(pair, tuple | list) or len(pair) != 2 or None in pair:
        raise InputError(f"a mode is a pair of rate and level, such as (1, 1), not {pair!r}")
    mode = resolve_mode(capacity, *pair)
    if mode.rate == 0:
        raise InputError(f"mode {mode} sends nothing, so it has no precoder; leave it out")
    return mode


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

_EDGE_KEYS = ("id", "tail", "head", *IMPAIRMENTS)
_KEYS = ("version", "field", "stripes", "capacity", "construction", "source", "sinks", "edges", "kernels", "modes")


def is_export(document: object) -> bool:
    return isinstance(document, dict) and "modes" in document and not {"format", "nodes"} & document.keys()


def from_export(document: dict[str, Any]) -> Plan:
    """Well formed, and not yet verified."""
    try:
        refuse_unknown_keys(document, _KEYS, "the exported code")
        version = _whole(document.get("version", EXPORT_VERSION), "the version")
        if version not in (EXPORT_VERSION, EXPORT_VERSION_WITH_SETTINGS):
            raise InputError(f"its version is {version}, and this slnc reads 1 and 2: upgrade")
        code = _code(document, _network(document), _field(_needed(document, "field", "the code")))
    except TopologyError as error:
        raise InputError(str(error)) from None
    stripes = _whole(document.get("stripes", 1), "stripes")
    if not 1 <= stripes <= MAX_CAPACITY:
        raise InputError(f"stripes must be from 1 to {MAX_CAPACITY}, not {stripes}")
    plan = given_plan(code, _precoders(document, code, stripes), stripes)
    return _as_universal(plan) or plan


def _field(given: object) -> Field:
    table = given if isinstance(given, dict) else {"order": given}
    standard = make_field(_whole(_needed(table, "order", "the field"), "the field's order"))
    if standard.degree == 1 or table.get("polynomial") in (None, []):
        return standard
    try:
        return Field(standard.order, _whole(table["polynomial"], "the field's polynomial"))
    except ValueError as error:
        raise InputError(f"{error}; leave it out for {standard.polynomial}") from None


def _network(document: dict[str, Any]) -> Network:
    entries = _several(_needed(document, "edges", "the code"))
    check_size(0, len(entries))
    edges = [_edge(entry, number) for number, entry in enumerate(entries, 1)]
    if unknown := dict.fromkeys(key for entry in entries for key in entry if key not in _EDGE_KEYS):
        warnings.warn(f"left out the edges' {listing(unknown)}; an edge has {', '.join(_EDGE_KEYS)}", stacklevel=2)
    nodes = {name: Node(name, name, name) for edge in edges for name in (edge.tail, edge.head)}
    sinks = dict.fromkeys(map(_name, _several(_needed(document, "sinks", "the code"))))
    return Network(nodes, tuple(edges), _name(_needed(document, "source", "the code")), tuple(sinks))


def _edge(entry: Any, number: int) -> Edge:
    tail, head = (_name(_needed(entry, end, f"edge {number}")) for end in ("tail", "head"))
    edge_id = _name(entry.get("id", f"e{number}"))
    given = {key: entry[key] for key in IMPAIRMENTS if entry.get(key) not in (None, [])}
    try:
        settings = {key: impairment(key, value, emulated=False) for key, value in given.items()}
    except TopologyError as error:
        raise InputError(f'edge "{edge_id}": {error}') from None
    return Edge(edge_id, tail, head, **settings)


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


def _precoders(document: dict[str, Any], code: LinearCode, stripes: int) -> dict[Mode, object]:
    precoders: dict[Mode, object] = {}
    for number, entry in enumerate(_several(document["modes"]), 1):
        where = f"mode number {number}"
        pair = [_whole(_needed(entry, key, where), f"the {key} of {where}") for key in ("rate", "level")]
        mode = carrying_mode(capacity_of(code), pair)
        if mode in precoders:
            raise InputError(f"mode {mode} is there twice; keep one")
        shape = sum(mode) * stripes, code.dimension * stripes
        precoders[mode] = as_matrix(_needed(entry, "precoder", f"mode {mode}"), shape)
    if not precoders:
        raise InputError('"modes" is empty; give it a rate, a level and a precoder')
    return precoders


def _as_universal(given: Plan) -> Plan | None:
    """The universal plan with exactly these precoders, if there is one. Its theorem then spares the wiretap sets.

    The Moore matrix's first row multiplies by each edge's element: its rows are that element times 1, x, x², ...
    """
    field, size, mode = given.code.field, given.capacity, given.modes[0]
    if given.family.stripes != size or size == 1:
        return None
    first_row = mode.rate * size if mode.level else 0
    multiples = given.family.transformation(mode)[first_row : first_row + size].reshape(size, -1, size)
    if (modulus := _modulus(field, multiples)) is None:
        return None
    network = given.code.network
    code = LinearCode(network, field, {**given.code.kernels, network.source: multiples[0].T})
    family = Universal(field, size, {"modulus": modulus}, given.modes)
    for each in given.modes:
        if not np.array_equal(source_precoder(code, family, each), given.family.transformation(each)):
            return None
    if code.undecodable_sinks() or not family.modulus_is_irreducible():
        return None
    return Plan(given.topology, code, family, given.seed, given.reason)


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
