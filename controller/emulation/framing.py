"""The frames that a plan gives at some MTU, and the plans that cannot be emulated."""

import dataclasses
import hashlib
import json

from slnc.algebra.integers import round_down
from slnc.algebra.symbols import Symbols
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.node_agent.protocol import blocks
from slnc.node_agent.protocol.blocks import RECORD
from slnc.node_agent.protocol.wire import HEADER_BYTES, CodeFormat, Wire

MIN_MTU, MAX_MTU = 128, 65535
MAX_STRIPES = 24
_TCP_AND_IP_BYTES, _LEAST_SEGMENT = 40, 536


def plan_id(plan: Plan) -> int:
    """Tells one code's frames from another's."""
    field = plan.code.field
    edges = [(edge.tail, edge.head) for edge in plan.code.network.edges]
    named_arrays = sorted([*plan.code.kernels.items(), *plan.family.stored.items()], key=lambda item: item[0])
    arrays = [array.tolist() for _, array in named_arrays]
    description = json.dumps([field.order, field.polynomial, plan.construction, edges, arrays])
    return int.from_bytes(hashlib.sha256(description.encode()).digest()[:4])


def code_format(plan: Plan, mtu: int, window: int = 0, emulation: int = 0, repair: int = 0) -> CodeFormat:
    """Also refuses what cannot be emulated."""
    if plan.family.stripes > MAX_STRIPES:
        most = MAX_STRIPES * plan.capacity // plan.family.stripes
        way_out = "give a larger --unit, or auto" if plan.unit else "use a smaller network"
        raise InputError(
            f"the {plan.construction} construction in an emulation is limited to C = {most}; "
            f"this plan has C = {plan.capacity}, so {way_out}"
        )
    front = HEADER_BYTES + plan.coefficient_bytes
    least_mtu = max(MIN_MTU, front + _least_payload(plan))
    if type(mtu) is not int or not least_mtu <= mtu <= MAX_MTU:
        raise InputError(f"the MTU must be from {least_mtu} to {MAX_MTU} for this plan, not {mtu!r}")
    code = format_of_payload(plan, round_down(mtu - front, _unit(plan)), window, emulation)
    return dataclasses.replace(code, repair=repair)


def format_of_payload(plan: Plan, payload_bytes: int, window: int = 0, emulation: int = 0) -> CodeFormat:
    if payload_bytes < _least_payload(plan) or payload_bytes % _unit(plan):
        raise InputError(f"this plan makes no payloads of {payload_bytes} bytes")
    top_rates = tuple(mode.rate for mode in plan.region.fastest_by_level)
    wire = Wire(plan_id(plan), emulation, plan.capacity, payload_bytes, top_rates, plan.coefficient_bytes)
    return CodeFormat(plan.code.field, plan.family.stripes, wire, window)


def largest_segment(code: CodeFormat) -> int:
    """Of TCP, so that one fits a block at any rate. A larger one would be lost with any of several generations."""
    room = code.block_bytes(rate=1) - blocks.HEADER_BYTES - RECORD.size
    return max(room - _TCP_AND_IP_BYTES, _LEAST_SEGMENT)


def _unit(plan: Plan) -> int:
    """A payload is whole stripes of whole symbols."""
    return plan.family.stripes * Symbols(plan.code.field).width


def _least_payload(plan: Plan) -> int:
    symbols = Symbols(plan.code.field)
    payloads = range(_unit(plan), MAX_MTU, _unit(plan))
    return next(size for size in payloads if symbols.message_bytes(size) >= 2 * blocks.HEADER_BYTES)
