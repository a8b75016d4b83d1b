"""How field symbols sit in a payload, how message bytes become symbols, and where keys come from.

A symbol takes one byte, or two big-endian bytes when q > 256. It carries floor(log2 q) message bits.
"""

import numpy as np

from .field import Array, Field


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
        bits = np.unpackbits(wire, axis=1).reshape(len(wire), -1, 8 * self.width)[:, :, -self.bits :]
        return np.packbits(bits.reshape(len(wire), -1), axis=1)[:, : self.message_bytes(wire.shape[1])]

    def fresh_keys(self, wire_bytes: int) -> Array:
        """Symbols that are uniform over the field, from OpenSSL's generator, as wire bytes."""
        import ssl  # 5 MB that relays and sinks can do without

        if self.are_plain_bytes:
            return np.frombuffer(ssl.RAND_bytes(wire_bytes), np.uint8)
        wanted = wire_bytes // self.width
        # Draws past the last whole multiple of q are thrown away: reducing them would favour small keys.
        fair = 256**self.width // self.order * self.order
        kept = np.empty(0, np.int32)
        while len(kept) < wanted:
            draws = np.frombuffer(ssl.RAND_bytes(wire_bytes + 64), self.dtype).astype(np.int32)
            kept = np.concatenate([kept, draws[draws < fair]])
        return (kept[:wanted] % self.order).astype(self.dtype).view(np.uint8)
