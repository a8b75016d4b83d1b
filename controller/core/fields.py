"""The field of each order, with its standard polynomial."""

import functools

from ...node_agent.field import MAX_ORDER, RFC_5510_POLYNOMIALS, Field, prime_power
from ..errors import InputError


@functools.lru_cache(maxsize=16)
def make_field(order: int) -> Field:
    """GF(order). GF(2^8) and GF(2^16) use RFC 5510's polynomials, and other extensions Conway's.

    >>> str(make_field(256))
    'GF(2^8)'
    """
    factors = prime_power(order) if order <= MAX_ORDER else None
    if factors is None:
        raise InputError(
            f"a field's order is a prime power from 2 to {MAX_ORDER}, and {order} is not; "
            f"try {order_above(order) or MAX_ORDER}"
        )
    if factors[1] == 1 or order in RFC_5510_POLYNOMIALS:
        return Field(order, RFC_5510_POLYNOMIALS.get(order))
    import galois  # takes seconds, so only the unusual fields wait for it

    return Field(order, int(galois.conway_poly(*factors)))


def order_above(bound: int) -> int | None:
    """The smallest usable order greater than the bound."""
    return next((order for order in range(max(bound, 1) + 1, MAX_ORDER + 1) if prime_power(order)), None)
