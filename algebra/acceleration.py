"""The compiled multiplication, where it was built. `SLNC_NO_NATIVE=1` turns it off."""

import os

try:
    from . import _native as native

    AVAILABLE = not os.environ.get("SLNC_NO_NATIVE")
except ImportError:
    AVAILABLE = False

__all__ = ["AVAILABLE", "native", "paths"]


def paths() -> list[str]:
    """The ways in which this machine can multiply regions, fastest first."""
    return [*native.paths(), "numpy"] if AVAILABLE else ["numpy"]
