"""Tells one state of slnc's source from another. Machines that work together must have the same.

Run as a program, it prints this installation's.
"""

import functools
import hashlib
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = (
    "slnc.algebra",
    "slnc.node_agent",
    "slnc.controller.emulation",
    "slnc.controller.backends",
    "slnc.controller.adversary",
)


@functools.cache
def fingerprint() -> str:
    """Such as "0.1.0+5e2c91ab". The version alone would not do, as a clone changes between releases."""
    digest = hashlib.sha256()
    for package in _PACKAGES:
        for path in sorted(folder_of(package).rglob("*.py")):
            digest.update(path.read_bytes())
    return f"{version('slnc')}+{digest.hexdigest()[:8]}"


def folder_of(package: str) -> Path:
    spec = find_spec(package)
    assert spec and spec.origin
    return Path(spec.origin).parent


if __name__ == "__main__":
    print(fingerprint())
