"""A tap in the words of a plan's model, for the terminal, the pictures and the live page alike."""

from collections.abc import Collection

from slnc.controller.core.plan import Plan
from slnc.controller.core.unions import Cover
from slnc.controller.wording import count, some
from slnc.topologies import Network


def sets_in_use(network: Network) -> dict[str, tuple[str, ...]]:
    """The links of each named set that has any in this network. A set that is only the link of its name is left out."""
    return {name: links for name, links in (network.wiretap or {}).items() if links and links != (name,)}


def tap_names(plan: Plan, link_ids: Collection[str], asked: Collection[str]) -> list[str]:
    """The sets that were `asked` for, each with its links, and then the tap's other links."""
    sets = {name: links for name, links in sets_in_use(plan.links).items() if name in asked}
    in_sets = {link_id for links in sets.values() for link_id in links}
    named = [f"{name} ({some(links, 4)})" for name, links in sets.items()]
    return named + [link_id for link_id in link_ids if link_id not in in_sets]


def why_outside(cover: Cover, level: int) -> str | None:
    """Why this level promises nothing against a tap; None if it does.

    >>> why_outside(Cover(["street", "bridge"], []), 1)
    'it counts as 2 taps (street, bridge), and the level is 1'
    """
    if cover.outside:
        return f"no wiretap set has {some(cover.outside)}"
    if cover.is_within(level):
        return None
    return f"it counts as {count(len(cover.sets), 'tap')} ({some(cover.sets)}), and the level is {level}"
