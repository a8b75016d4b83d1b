"""Every scheme planned on one network, so that their rates can be set side by side."""

import dataclasses
import warnings
from typing import Any, TypedDict, get_args

from slnc.controller.core.schemes import Scheme
from slnc.controller.core.throughput import bound_mbit
from slnc.controller.errors import InputError
from slnc.controller.plans.choosing import plan
from slnc.controller.progress import Progress
from slnc.topologies import Network, TopologyError


class SchemeRates(TypedDict):
    """`rates` and `mbit` are by level, as in a plan's summary. A scheme that has no plan has a `problem` instead."""

    rates: list[int]
    mbit: list[float | None]
    unit: float | None
    for_level: int | None
    optimal: bool | None
    problem: str | None


class Comparison(TypedDict):
    schemes: dict[str, SchemeRates]
    bound_mbit: list[float | None]


def compare_schemes(network: Network, progress: Progress, **options: Any) -> Comparison:
    """Each orients the links for itself. Over unequal links it also gets its own unit, unless the options give one."""
    bandwidths = {edge.bw for edge in network.edges} - {0}
    if not bandwidths and (options.get("unit") or options.get("for_level") is not None):
        raise InputError("--unit and --for-level need links with a bandwidth; give each a bw, or leave them out")
    if len(bandwidths) > 1 or options.get("for_level") is not None:
        options.setdefault("unit", "auto")
    if network.spare_arcs:  # given its terminals, a network is oriented afresh
        options |= {"source": network.source, "sinks": network.sinks}
    schemes = {}
    for done, scheme in enumerate(get_args(Scheme)):
        progress(f"planning {scheme}", done, len(get_args(Scheme)))
        schemes[scheme] = _rates(network, scheme, options)
    levels = range(max(len(each["rates"]) for each in schemes.values()))
    return {"schemes": schemes, "bound_mbit": [bound_mbit(network, level) for level in levels]}


def _rates(network: Network, scheme: Scheme, options: dict[str, Any]) -> SchemeRates:
    own = {} if scheme == "tree" else options
    part = network if scheme == "coded" and "unit" not in own else dataclasses.replace(network, kernels=None)
    try:
        with warnings.catch_warnings():
            if scheme != "coded":  # which has told of the same things
                warnings.simplefilter("ignore")
            summary = plan(part, scheme=scheme, **own).summary()
    except (InputError, TopologyError) as error:
        return {"rates": [], "mbit": [], "unit": None, "for_level": None, "optimal": None, "problem": str(error)}
    return {
        "rates": summary["rates"],
        "mbit": summary["mbit"],
        "unit": summary["unit"],
        "for_level": summary["for_level"],
        "optimal": summary["optimal"],
        "problem": None,
    }
