"""`Emulation`, as users have it: the handle on the daemon, and the adversary's taps."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from slnc.controller.emulation.handle import Handle

if TYPE_CHECKING:
    from slnc.controller.adversary.tap import Tap


class Emulation(Handle):
    """Starts a plan, a plan file or a topology on Mininet hosts, and returns when it is ready.

    It goes down at the end of a `with` block, on `down()`, or with this process unless `background`.
    Without `log_dir`, logs go to a temporary folder that `down()` removes.
    """

    def tap(self, *edges: str, nodes: Sequence[object] = ()) -> "Tap":
        """Start eavesdropping on edges, and on all that some nodes hear.

        Leave the `with` block, or call `stop()`, for the attack's result. The log folder gets it too, for the report.
        """
        return self._prepare_tap(edges, nodes).listen()

    def _prepare_tap(self, edges: Sequence[str], nodes: Sequence[object], keeps_packets: bool = True) -> "Tap":
        from slnc.controller.adversary.tap import Tap

        return Tap(self._client, self.plan, edges, nodes, keeps_packets)
