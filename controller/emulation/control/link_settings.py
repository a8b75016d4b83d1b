"""What `link` can change: a topology's impairments, and two settings that only a running emulation has."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ....topologies import Edge, Network, TopologyError
from ....topologies.errors import refuse_unknown_keys
from ....topologies.impairments import IMPAIRMENTS, impairment, mean_loss
from ...errors import InputError

SETTINGS = (*IMPAIRMENTS, "corrupt", "repair")


@dataclass(frozen=True)
class Link(Edge):
    """Both are in percent."""

    corrupt: float = 0
    repair: int = 0

    def frames_a_second(self, frame_bytes: int) -> float:
        """0 if it has no limit."""
        return self.bw * 1e6 / 8 / frame_bytes

    @property
    def loses_all(self) -> bool:
        return self.loss == 100 or bool(self.gemodel and math.isclose(mean_loss(self.gemodel), 100))


def repair_percent(value: object) -> int:
    try:
        return math.ceil(impairment("repair", value))
    except TopologyError as error:
        raise InputError(str(error)) from None


def checked_settings(given: Mapping[str, object], most_repair: int) -> dict[str, Any]:
    """As plain numbers. `most_repair` is what the emulation was started with, and has room for."""
    refuse_unknown_keys(given, SETTINGS, "a link's settings")
    checked = {key: impairment(key, value) for key, value in given.items()}
    if "repair" in given:
        checked["repair"] = repair_percent(given["repair"])
    if checked.get("repair", 0) > most_repair:
        raise InputError(
            f"the rings have room for {most_repair}% of repair frames; start with --repair {checked['repair']} for more"
        )
    return checked


def check_emulable(network: Network) -> None:
    for edge, key in itertools.product(network.edges, IMPAIRMENTS):
        try:
            if value := getattr(edge, key):
                impairment(key, value)
        except TopologyError as error:
            raise InputError(f'edge "{edge.id}" cannot be emulated: {error}; change it, or use --ideal-links') from None
