"""Multiply payloads by a matrix: the one operation that source, relay and sink all spend their time in."""

import numpy as np

from . import acceleration
from .field import Array, Field
from .symbols import Symbols

_ZERO, _ONE = -1, -2  # as in native/region.h
_NIBBLE_BITS = (np.arange(16)[:, None] >> np.arange(4) & 1).astype(np.uint8)


class RegionMatrix:
    """Output j of a generation is the sum over i of matrix[i, j] times its input i.

    With `stripes`, each payload counts as that many inputs or outputs, one after the other.
    """

    def __init__(self, field: Field, matrix: Array, stripes: int = 1, path: str | None = None) -> None:
        self._field, self._matrix, self._stripes = field, matrix, stripes
        self._symbols = Symbols(field)
        self._path = (path or acceleration.paths()[0]) if self._symbols.are_plain_bytes else "numpy"
        if self._path != "numpy":
            self._maps, self._terms = native_tables(field, matrix)

    def apply(self, payloads: Array, rows: Array, out: Array | None = None) -> Array:
        """Code the given rows of `payloads`, which is bytes shaped (generations, inputs, payload)."""
        length = payloads.shape[2]
        if out is None:
            out = np.empty((len(rows), self._matrix.shape[1] // self._stripes, length), np.uint8)
        inputs = payloads.reshape(len(payloads), len(self._matrix), length // self._stripes)
        outputs = out.reshape(len(rows), self._matrix.shape[1], length // self._stripes)
        if self._path == "numpy":
            self._apply_with_numpy(inputs, rows, outputs)
        else:
            width = self._symbols.width
            acceleration.native.multiply(self._path, width, self._maps, self._terms, inputs, rows, outputs)
        return out

    def _apply_with_numpy(self, inputs: Array, rows: Array, outputs: Array) -> None:
        field, dtype = self._field, self._symbols.dtype
        used = np.flatnonzero(self._matrix.any(axis=1))
        # A corrupted byte may lie outside the field; the sink's checksum deals with the result.
        symbols = inputs[rows[:, None], used].view(dtype).astype(np.int32) % field.order
        outputs[:] = field.matmul(self._matrix[used].T, symbols).astype(dtype).view(np.uint8)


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
