"""The algorithms of Guang, Yeung and Fu, each callable on its own. No I/O happens in this package.

Matrices go in as lists, tuples, NumPy arrays or galois arrays, and come out as NumPy integer arrays. A `Field` does
their arithmetic. An argument that breaks a precondition raises `InputError`. docs/mathematics.md is the guide.
"""

from .base_code import jaggi_sanders
from .cai_yeung import cai_yeung
from .fields import make_field
from .fixed_dimension import fixed_dimension
from .level_raising import raise_level
from .linear_code import LinearCode
from .matrices import inverse
from .primary_sets import primary_sets
from .rate_reduction import reduce_rate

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
