"""One agent on Linux, from the moment of its fork: enter the host, make the node, and run it.

One loop waits on the controller's requests, the ports and a timer. It ends when the controller's connection does.
"""

import mmap
import os
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, cast

from slnc.algebra.field import Array
from slnc.node_agent.linux import process
from slnc.node_agent.linux.poller import Poller, Wakeup
from slnc.node_agent.linux.ports import Receiver, ReverseSocket
from slnc.node_agent.linux.senders import Sender, SenderThreads
from slnc.node_agent.linux.steady_loop import NativeLoop, can_run_natively
from slnc.node_agent.linux.tun import TunDevice
from slnc.node_agent.nodes.host import Input, Ledger, Output, ReverseInput, SteadyLoop, Tun
from slnc.node_agent.nodes.node import Node, NodeFactory
from slnc.node_agent.protocol import acknowledgements, rpc
from slnc.node_agent.protocol.acknowledgements import Acknowledgement
from slnc.node_agent.protocol.ledger import LEDGER_BYTES
from slnc.node_agent.protocol.messages import (
    ERRORS,
    Configure,
    Notice,
    RelayRequest,
    RelayRole,
    SinkRequest,
    SourceRole,
)
from slnc.node_agent.protocol.spawning import Descriptors
from slnc.node_agent.protocol.wire import CodeFormat

if TYPE_CHECKING:
    from slnc.node_agent.linux.scapy_ports import ScapyReceiver


def serve(host_pid: int, fds: Descriptors, make_node: NodeFactory) -> None:
    """Raises EOFError or ConnectionError when the controller has gone."""
    poller, nodes = Poller(), list[Node]()

    def configure(config: Configure, _: rpc.Call) -> None:
        process.enter(host_pid, "net")
        process.enter(host_pid, "mnt")
        _set_name_and_priority(config)
        nodes.append(make_node(config, LinuxHost(config, fds, poller, unconfigured.notify)))

    # If that fails, the controller is told why, and hangs up. It sends nothing else until it has the reply.
    unconfigured = rpc.BlockingServer(Configure, configure, fds.requests, ERRORS)
    while not nodes:
        unconfigured.serve()

    (node,) = nodes
    for fd in (fds.requests, fds.bulk) if fds.bulk in fds.present() else (fds.requests,):
        server = rpc.BlockingServer(node.requests, lambda request, call: node.handle(request, call.attachment), fd)
        poller.watch(fd, server.serve)
    try:
        while True:
            poller.wait(node.step(time.monotonic()))
    finally:
        node.finish()


def _set_name_and_priority(config: Configure) -> None:
    if isinstance(config.role, SourceRole):
        process.set_process_name("slnc source")
        process.prefer_low_latency()
    else:
        process.set_process_name("slnc relay" if isinstance(config.role, RelayRole) else "slnc sink")
        process.work_in_batches()


class LinuxHost:
    """The `Host` of a node in a network namespace."""

    gathers_batches = True

    def __init__(self, config: Configure, fds: Descriptors, poller: Poller, notify: Callable[[Notice], None]) -> None:
        self._notify = notify
        self._ports, self._role = config.ports, config.role
        self._fds, self._poller = fds, poller
        self._input_fds: list[int] = []
        self._inputs: list[Input] = []
        self._outputs: list[Sender] = []
        self._wakeup = Wakeup(poller, self._input_fds)
        self._threads = SenderThreads(poller)
        self.clocks = config.clocks

    def now(self) -> float:
        return time.monotonic()

    def date(self) -> float:
        return time.time() if self.clocks is None else time.monotonic() + self.clocks.to_date

    def busy_seconds(self) -> float:
        return sum(process.processor_seconds(os.getpid()))

    def ledger(self, kind: type[Ledger]) -> Ledger:
        return kind.from_buffer(mmap.mmap(self._fds.ledger, LEDGER_BYTES))

    def open_input(self, port: int, frame_bytes: int, kept: int) -> Input:
        kind: type[Receiver | ScapyReceiver] = Receiver
        if self._ports.kind == "scapy":
            from slnc.node_agent.linux import scapy_ports  # only on demand, since Scapy is large

            kind = scapy_ports.ScapyReceiver
        receiver = kind(self._ports.inputs[port], frame_bytes, kept)
        self._input_fds.append(receiver.fileno())
        self._inputs.append(receiver)
        return receiver

    def wake_on_frames(self, is_on: bool) -> None:
        if is_on:
            self._wakeup.arm()
        else:
            self._wakeup.disarm()

    def open_output(self, port: int, most: int, dropped: Counter[str]) -> Output:
        kind = Sender
        if self._ports.kind == "scapy":
            from slnc.node_agent.linux import scapy_ports

            kind = scapy_ports.ScapySender
        self._outputs.append(kind(self._ports.outputs[port], most, dropped, self._poller))
        return self._outputs[-1]

    @property
    def is_sending(self) -> bool:
        return self._threads.are_busy

    def begin_sending(self, sends: Sequence[tuple[Output, Array]]) -> None:
        self._threads.send(cast(Sequence[tuple[Sender, Array]], sends))

    def open_reverse_input(
        self, port: int, on_arrival: Callable[[list[bytes]], None], dropped: Counter[str]
    ) -> ReverseInput:
        return ReverseSocket(self._ports.outputs[port], on_arrival, dropped, self._poller)

    def open_reverse_output(self, port: int, most: int, dropped: Counter[str]) -> Output:
        return Sender(self._ports.inputs[port], most, dropped, self._poller)

    def open_steady_loop(self, code: CodeFormat, kernel: Array) -> SteadyLoop | None:
        if self._ports.kind != "native" or not can_run_natively(code, kernel):
            return None
        return NativeLoop(code, kernel, cast(list[Receiver], self._inputs), self._outputs, self._poller.fileno())

    def open_tun(self, dropped: Counter[str]) -> Tun | None:
        role = self._role
        if isinstance(role, RelayRole) or role.tun is None:
            return None
        return TunDevice(role.tun, multicasts=isinstance(role, SourceRole), dropped=dropped, poller=self._poller)

    def notify(self, notice: Notice) -> None:
        self._notify(notice)

    def send_acknowledgement(self, acknowledgement: Acknowledgement) -> bool:
        try:
            os.write(self._fds.acknowledgements, acknowledgement.pack())
        except BlockingIOError:
            return False
        return True

    def watch_acknowledgements(self, on_arrival: Callable[[list[Acknowledgement]], None]) -> None:
        pipe = self._fds.acknowledgements

        def read() -> None:
            on_arrival(acknowledgements.unpack_all(os.read(pipe, acknowledgements.READ_BYTES)))

        self._poller.watch(pipe, read)


def prepare_decoders() -> None:
    """Before the fork, so that all agents share them."""
    rpc.prepare(Configure, RelayRequest, SinkRequest)
