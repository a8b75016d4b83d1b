"""Where keys come from: OpenSSL's generator, fresh for every generation, and uniform over the field."""

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.integers import round_down
from slnc.algebra.symbols import Symbols

_SPARE_BYTES = 64  # so that one draw is usually enough


def fresh_keys(symbols: Symbols, rows: int, generations: int, payload_bytes: int) -> Array:
    """Wire bytes, indexed by key row and then by generation."""
    wire_bytes = rows * generations * payload_bytes
    keys = _random_bytes(wire_bytes) if symbols.are_plain_bytes else _random_symbols(symbols, wire_bytes)
    return keys.reshape(rows, generations, payload_bytes)


def _random_bytes(count: int) -> Array:
    import ssl  # only after the fork: no agent inherits a generator's state, and relays save 5 MB

    return np.frombuffer(ssl.RAND_bytes(count), np.uint8)


def _random_symbols(symbols: Symbols, wire_bytes: int) -> Array:
    wanted = wire_bytes // symbols.width
    # Draws past the last whole multiple of q are thrown away: reducing them would favour small keys.
    fair = round_down(256**symbols.width, symbols.order)
    kept = np.empty(0, np.int32)
    while len(kept) < wanted:
        draws = symbols.elements(_random_bytes(wire_bytes + _SPARE_BYTES))
        kept = np.concatenate([kept, draws[draws < fair]])
    return symbols.to_wire(kept[:wanted] % symbols.order)
