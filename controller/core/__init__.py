"""The algorithms of Guang, Yeung and Fu, each callable on its own. No I/O happens in this package.

Matrices go in as lists, tuples, NumPy arrays or galois arrays, and come out as NumPy integer arrays. A `Field` does
their arithmetic. An argument that breaks a precondition raises `InputError`. docs/mathematics.md is the guide.
"""

from slnc.controller.core.algorithms import cai_yeung, fixed_dimension, raise_level, reduce_rate
from slnc.controller.core.base_code import jaggi_sanders
from slnc.controller.core.fields import inverse, make_field
from slnc.controller.core.linear_code import LinearCode
from slnc.controller.core.primary_sets import primary_sets

__all__ = [
    "LinearCode",
    "cai_yeung",
    "fixed_dimension",
    "inverse",
    "jaggi_sanders",
    "make_field",
    "primary_sets",
    "raise_level",
    "reduce_rate",
]
