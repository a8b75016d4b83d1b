"""The `slnc_emulation` fixture. A test run that does not use it imports nothing more of slnc."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from slnc.controller.api import Emulation


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line("markers", "slnc(plan='paper', **options): the arguments of the slnc_emulation fixture")


@pytest.fixture
def slnc_emulation(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["Emulation"]:
    """A running `Emulation` of its own for each test: the paper's network, or what the slnc marker says."""
    from slnc.controller.api import Emulation

    marker = request.node.get_closest_marker("slnc")
    arguments, options = (marker.args, dict(marker.kwargs)) if marker else ((), {})
    plan = arguments[0] if arguments else options.pop("plan", "paper")
    with Emulation(plan, **{"log_dir": tmp_path / "slnc-logs", **options}) as emulation:
        yield emulation
