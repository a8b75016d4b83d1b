"""How field symbols sit in a payload, and how message bytes become symbols.

A symbol takes one byte, or two big-endian bytes when q > 256. It carries floor(log2 q) message bits.
"""

import numpy as np

from slnc.algebra.field import Array, Field


class Symbols:
    def __init__(self, field: Field) -> None:
        self.order = field.order
        self.dtype = np.dtype("u1" if field.order <= 256 else ">u2")
        self.width = self.dtype.itemsize
        self.bits = field.order.bit_length() - 1
        self.are_plain_bytes = self.bits == 8 * self.width

    def message_bytes(self, wire_bytes: int) -> int:
        return wire_bytes // self.width * self.bits // 8

    def from_message(self, message: Array, wire_bytes: int) -> Array:
        """Spread each row of message bytes over `wire_bytes` of symbols."""
        if self.are_plain_bytes:
            return message
        count = wire_bytes // self.width
        bits = np.zeros((len(message), count, 8 * self.width), np.uint8)
        message_bits = np.unpackbits(message, axis=1, count=count * self.bits)
        bits[:, :, -self.bits :] = message_bits.reshape(-1, count, self.bits)
        return np.packbits(bits.reshape(len(message), -1), axis=1)

    def to_message(self, wire: Array) -> Array:
        if self.are_plain_bytes:
            return wire
        bits = np.unpackbits(wire, axis=1).reshape(len(wire), -1, 8 * self.width)
        message_bits = bits[:, :, -self.bits :].reshape(len(wire), -1)
        length = self.message_bytes(wire.shape[1])
        return np.packbits(message_bits, axis=1)[:, :length]

    def elements(self, wire: Array) -> Array:
        """The symbols in wire bytes, as integers. Damaged ones may lie outside the field."""
        return wire.view(self.dtype).astype(np.int32)

    def to_wire(self, elements: Array) -> Array:
        return elements.astype(self.dtype).view(np.uint8)
