"""Multiply payloads by a matrix: the one operation that source, relay and sink all spend their time in."""

from collections.abc import Sequence

import numpy as np

from . import acceleration
from .field import Array, Field
from .symbols import Symbols

_ZERO, _ONE = -1, -2  # as in native/region.h
_NUMPY_BATCH = 16  # generations; more would push the temporaries out of the cache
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
        if self._path != "numpy":
            self._maps, self._terms = native_tables(field, matrix)

    def apply(self, inputs: Sequence[Array | None], out: Array) -> None:
        """`inputs[i]` and `out[j]` have a row of bytes for each generation. An unused input may be None."""
        if self._path == "numpy":
            self._apply_with_numpy(inputs, out)
        else:
            shape = self._symbols.width, self._stripes
            acceleration.native.multiply(self._path, *shape, self._maps, self._terms, tuple(inputs), out)

    def _apply_with_numpy(self, inputs: Sequence[Array | None], out: Array) -> None:
        field, dtype = self._field, self._symbols.dtype
        used = np.flatnonzero(self._matrix.any(axis=1))
        for at in range(0, out.shape[1], _NUMPY_BATCH):
            rows = slice(at, at + _NUMPY_BATCH)
            joined = np.hstack([np.zeros_like(out[0, rows]) if each is None else each[rows] for each in inputs])
            regions = joined.reshape(len(joined), len(self._matrix), -1)[:, used]
            # A corrupted byte may lie outside the field; the sink's checksum deals with the result.
            coded = field.matmul(self._matrix[used].T, regions.view(dtype).astype(np.int32) % field.order)
            out[:, rows] = coded.astype(dtype).view(np.uint8).reshape(len(joined), self.outputs, -1).swapaxes(0, 1)


def native_tables(field: Field, matrix: Array) -> tuple[Array, Array]:
    """The matrix as native/region.h wants it: byte maps for each coefficient, and indices into them.

    Multiplying by a constant is linear over GF(2), so the images of single bits determine it.
    """
    coefficients, indices = np.unique(matrix, return_inverse=True)
    terms = np.where(matrix == 0, _ZERO, np.where(matrix == 1, _ONE, indices.reshape(matrix.shape)))
    images = field.multiply(coefficients[:, None], 1 << np.arange(field.degree))
    if field.degree == 16:
        low, high = images[:, :8], images[:, 8:]
        images = np.stack([high >> 8, low >> 8, high & 255, low & 255], axis=1)
    images = images.astype(np.uint8).reshape(-1, 8)
    bits = np.unpackbits(images[:, None, :], axis=1)  # [map, output bit from the top, input bit]
    affine = np.packbits(bits, axis=2, bitorder="little")[:, :, 0]
    nibbles = np.bitwise_xor.reduce(images.reshape(-1, 2, 1, 4) * _NIBBLE_BITS, axis=3).reshape(-1, 32)
    return np.hstack([nibbles, affine]), np.ascontiguousarray(terms.T, np.int32)
