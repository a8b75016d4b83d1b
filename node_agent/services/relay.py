"""A relay on a host. None of its orders can change its kernel."""

from ..devices.waiting import Waiter
from ..protocol.code import CodeFormat
from ..protocol.orders import Configure, RelayOrder, RelayRole
from .forwarding import Forwarder


class RelayService:
    orders = RelayOrder

    def __init__(self, config: Configure, role: RelayRole, waiter: Waiter) -> None:
        self._forwarder = Forwarder(CodeFormat.of(config.format), config, role.kernel, waiter)

    def step(self, now: float) -> float | None:
        if self._forwarder.forward_a_batch(now):
            self._forwarder.release()
        return self._forwarder.tend(now)

    def obey(self, order: RelayOrder, attachment: bytes) -> object:
        return self._forwarder.obey(order)

    def finish(self) -> None:
        self._forwarder.finish()
