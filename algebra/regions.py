"""Multiply payloads by a matrix: the one operation that source, relay and sink all spend their time in."""

import functools
from collections.abc import Sequence

import numpy as np

from slnc.algebra import acceleration, linear
from slnc.algebra.field import Array, Field
from slnc.algebra.symbols import Symbols

_ZERO, _ONE = -1, -2  # as in native/region.h
_NUMPY_BATCH = 16  # generations; more would push the temporaries out of the cache
_MOST_OWN_MAPS = 2**12  # coefficients; a larger matrix over GF(2^16) shares the maps of the whole field
_MANY_STRIPES = 8  # from here on a stripe is too short for the vector loops, and the matrix is large
_JOINED_BYTES = 2**11  # of a stripe; all the inputs' should stay in the cache together
_NIBBLE_BITS = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(np.uint8)


class RegionMatrix:
    """Output j of a generation is the sum over i of matrix[i, j] times its input i.

    With `stripes`, each payload counts as that many inputs or outputs, one after the other.
    """

    def __init__(self, field: Field, matrix: Array, stripes: int = 1, path: str | None = None) -> None:
        self._field, self._matrix, self._stripes = field, matrix, stripes
        self.outputs = matrix.shape[1] // stripes
        self._symbols = Symbols(field)
        self._path = (path or acceleration.paths()[0]) if self._symbols.are_plain_bytes else "numpy"
        self._from_the_basis: RegionMatrix | None = None
        if self._path == "numpy":
            return
        if stripes >= _MANY_STRIPES and matrix.shape[1] > matrix.shape[0]:
            matrix, self._from_the_basis = self._factored()
        self._maps, self._terms = native_tables(field, matrix)

    def apply(self, inputs: Sequence[Array | None], out: Array) -> None:
        """`inputs[i]` and `out[j]` have a row of bytes for each generation. An unused input may be None."""
        if self._path == "numpy":
            self._apply_with_numpy(inputs, out)
        elif self._stripes < _MANY_STRIPES:
            self._multiply(inputs, out)
        elif self._from_the_basis is None:
            self._multiply_joined(inputs, out)
        else:
            basis = np.empty((len(self._terms) // self._stripes, *out.shape[1:]), np.uint8)
            self._multiply_joined(inputs, basis)
            self._from_the_basis.apply(list(basis), out)

    def product(self, inputs: Sequence[Array | None]) -> Array:
        """The outputs in a new array, indexed by generation and then by output."""
        generations, length = next(each.shape for each in inputs if each is not None)
        result = np.empty((generations, self.outputs, length), np.uint8)
        self.apply(inputs, result.swapaxes(0, 1))
        return result

    def _multiply(self, inputs: Sequence[Array | None], out: Array) -> None:
        width = self._symbols.width
        acceleration.native.multiply(self._path, width, self._stripes, self._maps, self._terms, tuple(inputs), out)

    def _multiply_joined(self, inputs: Sequence[Array | None], out: Array) -> None:
        """Treat several generations as one, each of whose stripes is theirs end to end."""
        outputs, generations, length = out.shape
        stripes = self._stripes
        step = max(_JOINED_BYTES * stripes // length, 1)

        def joined(payloads: Array) -> Array:
            by_stripe = payloads.reshape(len(payloads), stripes, -1).swapaxes(0, 1)
            return np.ascontiguousarray(by_stripe).reshape(1, -1)

        for start in range(0, generations, step):
            rows = slice(start, start + step)
            count = min(step, generations - start)
            coded = np.empty((outputs, 1, count * length), np.uint8)
            self._multiply([None if each is None else joined(each[rows]) for each in inputs], coded)
            out[:, rows] = coded.reshape(outputs, stripes, count, -1).swapaxes(1, 2).reshape(outputs, count, length)

    def _factored(self) -> "tuple[Array, RegionMatrix | None]":
        """The matrix of the outputs that span the others, and the one that makes all of them from those.

        The second has no stripes, so it costs next to nothing. A source with more lanes than C gains by that.
        """
        field, stripes = self._field, self._stripes
        by_output = self._matrix.reshape(len(self._matrix), self.outputs, stripes).swapaxes(0, 1)
        # Over an extension field each input's first stripe settles the relations, which spares a large elimination.
        relations = linear.row_basis(field, by_output[:, ::stripes].reshape(self.outputs, -1).T)
        if not 0 < len(relations) < self.outputs:
            return self._matrix, None
        basis = by_output[(relations != 0).argmax(axis=1)]
        from_the_basis = RegionMatrix(field, relations, path=self._path)
        rebuilt = from_the_basis.product([self._symbols.to_wire(each.reshape(1, -1)) for each in basis])
        if not np.array_equal(self._symbols.elements(rebuilt).reshape(by_output.shape), by_output):
            return self._matrix, None
        return basis.swapaxes(0, 1).reshape(len(self._matrix), -1), from_the_basis

    def _apply_with_numpy(self, inputs: Sequence[Array | None], out: Array) -> None:
        used = np.flatnonzero(self._matrix.any(axis=1))
        for at in range(0, out.shape[1], _NUMPY_BATCH):
            rows = slice(at, at + _NUMPY_BATCH)
            absent = np.zeros_like(out[0, rows])
            joined = np.hstack([absent if each is None else each[rows] for each in inputs])
            regions = joined.reshape(len(joined), len(self._matrix), -1)[:, used]
            # A corrupted byte may lie outside the field; the sink's checksum deals with the result.
            elements = self._symbols.elements(regions) % self._field.order
            coded = self._symbols.to_wire(self._field.matmul(self._matrix[used].T, elements))
            out[:, rows] = coded.reshape(len(joined), self.outputs, -1).swapaxes(0, 1)


def native_tables(field: Field, matrix: Array) -> tuple[Array, Array]:
    """The matrix as native/region.h wants it: byte maps for each coefficient, and indices into them."""
    if field.degree == 8 or matrix.size > _MOST_OWN_MAPS:
        maps, indices = _maps_of_every_element(field), matrix
    else:
        coefficients, indices = np.unique(matrix, return_inverse=True)
        maps = _byte_maps(field, coefficients)
    terms = indices.reshape(matrix.shape).T.astype(np.int32, order="C")
    terms[matrix.T == 0] = _ZERO
    terms[matrix.T == 1] = _ONE
    return maps, terms


@functools.lru_cache(maxsize=4)
def _maps_of_every_element(field: Field) -> Array:
    """They take 10 KB in GF(2^8) and 10 MB in GF(2^16), and spare each new matrix the work."""
    low = _byte_maps(field, np.arange(256))
    if field.degree == 8:
        return low
    # A map is linear in its coefficient too, so it is the sum of those of the coefficient's two bytes.
    high = _byte_maps(field, np.arange(256) << 8)
    return (high.reshape(256, 1, -1) ^ low.reshape(1, 256, -1)).reshape(-1, low.shape[1])


def _byte_maps(field: Field, coefficients: Array) -> Array:
    """Multiplying by a constant is linear over GF(2), so the images of single bits determine it."""
    images = field.multiply(coefficients[:, None], 1 << np.arange(field.degree))
    if field.degree == 16:
        low, high = images[:, :8], images[:, 8:]
        images = np.stack([high >> 8, low >> 8, high & 255, low & 255], axis=1)
    images = images.astype(np.uint8).reshape(-1, 8)
    bits = np.unpackbits(images[:, None, :], axis=1)  # [map, output bit from the top, input bit]
    affine = np.packbits(bits, axis=2, bitorder="little")[:, :, 0]
    parts = images.reshape(-1, 2, 1, 4) * _NIBBLE_BITS  # [map, which nibble, its value, its bit]
    nibbles = np.bitwise_xor.reduce(parts, axis=3).reshape(-1, 32)
    return np.hstack([nibbles, affine])
