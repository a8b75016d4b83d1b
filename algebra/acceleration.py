"""The compiled multiplication, where it was built. `SLNC_NO_NATIVE=1` turns it off."""

import os

try:
    from slnc.algebra import _native as native

    AVAILABLE = not os.environ.get("SLNC_NO_NATIVE")
except ImportError:
    AVAILABLE = False

_PREFERRED = os.environ.get("SLNC_ARITHMETIC")

__all__ = ["AVAILABLE", "native", "paths"]


def paths() -> list[str]:
    """The ways in which this machine can multiply regions, fastest first, or `SLNC_ARITHMETIC` first."""
    available = [*native.paths(), "numpy"] if AVAILABLE else ["numpy"]
    return sorted(available, key=lambda path: path != _PREFERRED)
