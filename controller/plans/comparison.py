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
    optimal: bool | None
    problem: str | None


class Comparison(TypedDict):
    schemes: dict[str, SchemeRates]
    bound_mbit: list[float | None]


def compare_schemes(network: Network, progress: Progress, **options: Any) -> Comparison:
    """Over unequal links each gets the unit that suits it, unless the options give one."""
    if len({edge.bw for edge in network.edges} - {0}) > 1:
        options.setdefault("unit", "auto")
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
        return {"rates": [], "mbit": [], "unit": None, "optimal": None, "problem": str(error)}
    return {
        "rates": summary["rates"],
        "mbit": summary["mbit"],
        "unit": summary["unit"],
        "optimal": summary["optimal"],
        "problem": None,
    }
