"""Linear algebra over a `Field`, on whole stacks of small matrices at once."""

import numpy as np

from slnc.algebra.field import Array, Field

_CHUNK_ENTRIES = 2**18  # small enough for the temporaries to stay in cache


def eliminate(field: Field, stack: Array, columns: int | None = None) -> tuple[Array, Array]:
    """Gauss-Jordan on the first `columns` of each matrix, without moving rows.

    Returns the reduced stack, and for each matrix and column the pivot's row, or -1.
    """
    reduced = np.array(stack, np.int32)
    count, height, width = reduced.shape
    pivots = np.full((count, width if columns is None else columns), -1)
    if height:
        step = max(1, _CHUNK_ENTRIES // max(1, height * width))
        for start in range(0, count, step):
            _eliminate_in_place(field, reduced[start : start + step], pivots[start : start + step])
    return reduced, pivots


def _eliminate_in_place(field: Field, stack: Array, pivots: Array) -> None:
    each = np.arange(len(stack))
    unused = np.ones(stack.shape[:2], bool)
    for column in range(pivots.shape[1]):
        rest = stack[:, :, column:]
        candidates = (rest[:, :, 0] != 0) & unused
        row = candidates.argmax(axis=1)
        found = candidates[each, row]
        if not found.any():
            continue
        lead = rest[each, row]
        divisor = lead[:, :1] * found[:, None]  # zero, which gives a row of zeros, where there is no pivot
        scaled = field.divide(lead, divisor)
        factors = field.negate(rest[:, :, :1])
        rest[:] = field.add(rest, field.multiply(factors, scaled[:, None, :]))
        rest[each[found], row[found]] = scaled[found]
        unused[each[found], row[found]] = False
        pivots[found, column] = row[found]


def rank(field: Field, matrix: Array) -> int:
    return len(independent_columns(field, matrix))


def independent_columns(field: Field, matrix: Array) -> list[int]:
    """The earliest columns that span all the others."""
    _, (pivots,) = eliminate(field, matrix[None])
    return np.flatnonzero(pivots >= 0).tolist()


def row_basis(field: Field, matrix: Array) -> Array:
    """The rows of the reduced echelon form that are not zero."""
    (reduced,), (pivots,) = eliminate(field, matrix[None])
    return reduced[pivots[pivots >= 0]]


def null_space(field: Field, matrix: Array) -> Array:
    """A basis, as columns, of the x with matrix·x = 0."""
    (reduced,), (pivots,) = eliminate(field, matrix[None])
    bound, free = np.flatnonzero(pivots >= 0), np.flatnonzero(pivots < 0)
    basis = np.zeros((len(pivots), len(free)), np.int32)
    basis[free, np.arange(len(free))] = 1
    basis[bound] = field.negate(reduced[pivots[bound]][:, free])
    return basis


def null_vectors(field: Field, stack: Array) -> Array:
    """For each matrix M, which must be wider than its rank, a nonzero x with M·x = 0."""
    reduced, pivots = eliminate(field, stack)
    each = np.arange(len(stack))
    free = (pivots < 0).argmax(axis=1)
    vectors = np.zeros(pivots.shape, np.int32)
    if stack.shape[1]:
        entries = reduced[each[:, None], pivots, free[:, None]]
        vectors = np.where(pivots >= 0, field.negate(entries), 0)
    vectors[each, free] = 1
    return vectors


def solve(field: Field, matrix: Array, target: Array) -> Array | None:
    """An X with matrix·X = target, using the earliest columns that will do; None if there is none."""
    width = matrix.shape[1]
    (reduced,), (pivots,) = eliminate(field, np.hstack([matrix, target])[None], width)
    rows_without_a_pivot = np.delete(reduced, pivots[pivots >= 0], axis=0)
    if rows_without_a_pivot.any():
        return None
    return np.where(pivots[:, None] >= 0, reduced[pivots, width:], 0)


def inverse(field: Field, matrix: Array) -> Array:
    solution = solve(field, matrix, np.eye(len(matrix), dtype=np.int32))
    if solution is None:
        raise ValueError("the matrix must be invertible, but it is singular")
    return solution


def exposed(field: Field, observations: Array, message_rows: int) -> Array:
    """How many message symbols each set of observations determines: rank(G) - rank(G's key rows).

    Each matrix G has a row for each message symbol, then for each key, and a column per observation.
    """
    keys_first = observations[:, ::-1].transpose(0, 2, 1)
    _, pivots = eliminate(field, keys_first)
    key_rows = pivots.shape[1] - message_rows
    return (pivots[:, key_rows:] >= 0).sum(axis=1)


def awaited_inputs(kernel: Array) -> Array:
    """Which inputs each output of a kernel waits for. An output of zeros takes its cue from the first."""
    needs = kernel != 0
    needs[0] |= ~needs.any(axis=0)
    return needs


def frozen(matrix: Array) -> Array:
    """A copy that nothing can write to: bytes cannot be made writable again, as an array's own memory can."""
    return np.frombuffer(np.asarray(matrix, np.int32).tobytes(), np.int32).reshape(np.shape(matrix))
