"""What an emulation runs on. Each back end implements the protocols of `emulation/backend.py`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from slnc.controller.emulation.backend import Provider


def provider_of(backend: str) -> "Provider":
    """Only the one that is asked for is imported."""
    from slnc.controller.backends.mininet import provider as mininet

    return mininet
