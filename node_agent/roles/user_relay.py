"""A relay whose outputs a user's function decides. No sockets and no clock in here.

The function gets one generation at a time: the payloads that have come, and what the node's kernel makes of them. That
never includes a partial sum, so a function that returns it unchanged is an ordinary relay.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from slnc.algebra.field import Array
from slnc.algebra.linear import awaited_inputs
from slnc.algebra.regions import RegionMatrix
from slnc.node_agent.protocol.messages import Ports, UserRelay
from slnc.node_agent.protocol.user_code import UserCodeError
from slnc.node_agent.protocol.wire import PAYLOAD_START, CodeFormat, coded_frames
from slnc.node_agent.roles.lanes import lane_ranges
from slnc.node_agent.roles.recoding import Mixer, Stretch

GENERATIONS_A_TURN = 16  # so that a slow function leaves its node time to answer the controller


class KernelMixer:
    """A fixed kernel. An output port gets a generation only if all the inputs that it needs have come."""

    def __init__(self, code: CodeFormat, kernel: Array, output_lanes: Sequence[int]) -> None:
        self._wire, self._needs = code.wire, awaited_inputs(kernel)
        self._ports = [
            (lanes, RegionMatrix(code.field, kernel[:, lanes.start : lanes.stop]))
            for lanes in lane_ranges(output_lanes)
        ]

    def mix(self, stretch: Stretch) -> Iterator[tuple[int, range, Array]]:
        headers = self._wire.headers(stretch.mode, stretch.run, stretch.generations)
        is_missing = np.array([body is None for body in stretch.bodies])
        for port, (lanes, matrix) in enumerate(self._ports):
            if not self._needs[is_missing, lanes.start : lanes.stop].any():
                yield port, stretch.generations, coded_frames(headers, matrix, stretch.bodies, self._wire.body_bytes)


class UserMixer:
    """Stands behind the node's `own` mixer. After the function's first failure it sends nothing more."""

    def __init__(
        self, code: CodeFormat, spec: UserRelay, own: Mixer, ports: Ports, on_failure: Callable[[str], None]
    ) -> None:
        self._code, self._user_code, self._own = code, spec.code, own
        self._inputs = dict(zip(spec.inputs, lane_ranges(ports.input_lanes), strict=True))
        self._outputs, self._output_lanes = spec.outputs, ports.output_lanes
        self._dtype = code.symbols.dtype.newbyteorder("=")
        # Coefficients count among the symbols, so that a linear function keeps them true.
        self._counts = code.coefficient_counts if code.wire.coefficient_bytes else np.zeros(0, np.uint8)
        self._length = (code.wire.body_bytes - len(self._counts)) // code.symbols.width
        self._function: Callable[..., Any] = spec.code.load()
        self._on_failure, self._has_failed = on_failure, False

    def mix(self, stretch: Stretch) -> Iterator[tuple[int, range, Array]]:
        if self._has_failed:
            return
        inputs = dict(self._input_bodies(stretch))
        outputs = {self._outputs[port]: frames[:, :, PAYLOAD_START:] for port, _, frames in self._own.mix(stretch)}
        for row, generation in enumerate(stretch.generations):
            try:
                answer = self._call(generation, self._payloads(inputs, row), self._payloads(outputs, row))
            except UserCodeError as error:
                self._has_failed = True
                self._on_failure(f"in generation {generation}:\n{error}")
                return
            generations = range(generation, generation + 1)
            for port, body in answer.items():
                yield port, generations, self._frames(stretch, generations, body)

    def _input_bodies(self, stretch: Stretch) -> Iterator[tuple[str, Array]]:
        """For each edge that has the stretch, by lane and then by generation."""
        for edge_id, lanes in self._inputs.items():
            if bodies := [body for body in stretch.bodies[lanes.start : lanes.stop] if body is not None]:
                yield edge_id, np.stack(bodies)

    def _payloads(self, bodies: Mapping[str, Array], row: int) -> dict[str, Array]:
        """Copies, which the function may change or keep."""
        payloads = {}
        for edge_id, by_lane in bodies.items():
            symbols = by_lane[:, row, len(self._counts) :].view(self._code.symbols.dtype).astype(self._dtype)
            payloads[edge_id] = symbols[0] if len(symbols) == 1 else symbols
        return payloads

    def _call(self, generation: int, inputs: dict[str, Array], outputs: dict[str, Array]) -> dict[int, Array]:
        """Returns the bytes to send, by port and then by lane."""
        try:
            answer = self._function(generation, inputs, outputs)
        except (Exception, SystemExit) as error:
            raise UserCodeError(self._user_code.traceback_of(error)) from None
        if not isinstance(answer, Mapping):
            raise UserCodeError(
                f"it returned {_described(answer)}; return a dictionary from edge ids to payloads, or {{}} for none"
            )
        ports = [self._port(edge_id) for edge_id in answer]
        return {port: self._checked(port, payload) for port, payload in zip(ports, answer.values(), strict=True)}

    def _port(self, edge_id: object) -> int:
        if not isinstance(edge_id, str) or edge_id not in self._outputs:
            raise UserCodeError(f"it returned a payload for {edge_id!r}; its outgoing edges are {self._outputs}")
        return self._outputs.index(edge_id)

    def _checked(self, port: int, payload: object) -> Array:
        lanes, largest = self._output_lanes[port], int(np.iinfo(self._dtype).max)
        shape = (self._length,) if lanes == 1 else (lanes, self._length)
        what = f"its payload for {self._outputs[port]!r}"
        if not isinstance(payload, np.ndarray) or payload.shape != shape or payload.dtype.kind not in "iu":
            raise UserCodeError(f"{what} is {_described(payload)}; it must be an array of integers of shape {shape}")
        symbols = payload.view(np.ndarray)  # which may be a galois array
        if symbols.dtype != self._dtype and not 0 <= symbols.min() <= symbols.max() <= largest:
            raise UserCodeError(f"{what} has a symbol outside 0 to {largest}; reduce it to the field first")
        return self._code.symbols.to_wire(np.ascontiguousarray(symbols).reshape(lanes, -1))

    def _frames(self, stretch: Stretch, generations: range, by_lane: Array) -> Array:
        wire = self._code.wire
        frames = np.empty((len(by_lane), 1, wire.frame_bytes), np.uint8)
        symbols_start = PAYLOAD_START + len(self._counts)
        frames[:, 0, :PAYLOAD_START] = wire.headers(stretch.mode, stretch.run, generations)
        frames[:, 0, PAYLOAD_START:symbols_start] = self._counts
        frames[:, 0, symbols_start:] = by_lane
        return frames


def _described(value: object) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} of shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"
