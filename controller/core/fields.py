"""The field of each order, with its standard polynomial; and the way to galois and back.

galois takes seconds to import, so nothing here does that unless it is asked for one of galois's objects.
"""

import functools
from typing import Any

from slnc.algebra.field import MAX_ORDER, RFC_5510_POLYNOMIALS, Field, prime_power
from slnc.controller.core.arguments import whole_number
from slnc.controller.errors import InputError


def make_field(order: int) -> Field:
    """GF(order). GF(2^8) and GF(2^16) use RFC 5510's polynomials, and other extensions Conway's.

    >>> str(make_field(256))
    'GF(2^8)'
    """
    return _standard_field(whole_number(order, "a field's order"))


@functools.lru_cache(maxsize=16)
def _standard_field(order: int) -> Field:
    factors = prime_power(order) if order <= MAX_ORDER else None
    if factors is None:
        raise InputError(
            f"a field's order is a prime power from 2 to {MAX_ORDER}, and {order} is not; "
            f"try {order_above(order) or MAX_ORDER}"
        )
    if factors[1] == 1 or order in RFC_5510_POLYNOMIALS:
        return Field(order, RFC_5510_POLYNOMIALS.get(order))
    import galois

    return Field(order, int(galois.conway_poly(*factors)))


def as_field(field: Any) -> Field:
    """From slnc's own field or a galois one, whose polynomial is kept."""
    if isinstance(field, Field):
        return field
    if not is_galois_field(field):
        raise InputError(f"a field is make_field(q) or galois.GF(q), not {field!r}")
    if field.order > MAX_ORDER or field.degree == 1:
        return make_field(field.order)
    return Field(field.order, int(field.irreducible_poly))


def is_galois_field(candidate: object) -> bool:
    """The type of a galois array is its field."""
    return isinstance(candidate, type) and hasattr(candidate, "irreducible_poly")


def is_same_field(own: Field, theirs: Any) -> bool:
    return theirs.order == own.order and (own.degree == 1 or int(theirs.irreducible_poly) == own.polynomial)


def galois_field(order: int, polynomial: int | None) -> Any:
    import galois

    return galois.GF(order, irreducible_poly=polynomial)


def order_above(bound: int) -> int | None:
    """The smallest usable order greater than the bound."""
    return next((order for order in range(max(bound, 1) + 1, MAX_ORDER + 1) if prime_power(order)), None)
