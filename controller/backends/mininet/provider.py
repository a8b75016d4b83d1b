"""Fits an emulation to its machines before it starts: where each node goes, and how large frames and rings can be."""

from typing import NamedTuple

from slnc.controller.backends.mininet.cluster.placement import Choice, Pins, nodes_by_machine
from slnc.controller.backends.mininet.memory import Share, fitting_window, free_memory
from slnc.controller.core.plan import Plan
from slnc.controller.emulation.framing import code_format
from slnc.controller.emulation.settings import Cluster
from slnc.controller.progress import Progress


class Wishes(NamedTuple):
    """`memory` is the budget of each machine."""

    mtu: int
    ports: str
    memory: float | None
    repair: int
    choice: Choice | None
    pins: Pins


class Fitted(NamedTuple):
    """In a cluster `mtu` may be less than was wished, as VXLAN takes a part of the machines' own."""

    mtu: int
    window: int
    cluster: Cluster | None = None


def fit(plan: Plan, wishes: Wishes, progress: Progress) -> Fitted:
    code = code_format(plan, wishes.mtu, repair=wishes.repair)
    if wishes.choice:
        return _fit_to_a_cluster(plan, wishes, wishes.choice, progress)
    return Fitted(wishes.mtu, fitting_window(plan.code.network, code, wishes.ports, wishes.memory, free_memory()))


def _fit_to_a_cluster(plan: Plan, wishes: Wishes, choice: Choice, progress: Progress) -> Fitted:
    from slnc.controller.backends.mininet.cluster.preflight import survey

    network, placement = plan.code.network, choice.placement(plan, wishes.pins)
    progress("reaching the machines", 0, 1)
    found = survey(choice, wishes.mtu, to_the_end=False)
    found.require()
    placed = nodes_by_machine(placement)
    facts = {name: found.facts[name] for name in choice.names if name in placed}
    no_tun = (f"{each.tun_failure} on {name}" for name, each in facts.items() if each.tun_failure)
    cluster = Cluster(
        logins={name: found.logins[name] for name in facts},
        addresses=found.addresses,
        placement=placement,
        tun_failure=next(no_tun, None),
    )
    code = code_format(plan, found.mtu, repair=wishes.repair)

    def window_on(machine: str) -> int:
        share = Share.of(network, placed[machine], where=f" on {machine}")
        return fitting_window(network, code, wishes.ports, wishes.memory, facts[machine].free_bytes, share)

    return Fitted(found.mtu, min(map(window_on, facts)), cluster)
