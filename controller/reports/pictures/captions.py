"""The words of a picture: each link's label, and the sentences under it."""

from collections import defaultdict
from collections.abc import Collection

from slnc.algebra.mode import Mode
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.core.throughput import lane_mbit
from slnc.controller.plans.tap_text import sets_in_use, tap_names, why_outside
from slnc.controller.reports.pictures.style import label
from slnc.controller.wording import count, some
from slnc.topologies import Network

_MOST_REVEALED, _MOST_SETS_A_LABEL, _LONGEST_SET_NAME = 4, 2, 14
_LONGEST_REVEALED = 80  # letters of one formula


def sets_by_link(network: Network) -> dict[str, list[str]]:
    """The names of the sets that hear each link, if any do."""
    names = defaultdict(list)
    for name, link_ids in sets_in_use(network).items():
        for link_id in link_ids:
            names[link_id].append(name)
    return dict(names)


def link_names(network: Network) -> dict[str, str]:
    """Each link's id, with its wiretap sets in brackets."""
    names = {edge.id: edge.id for edge in network.edges}
    for link_id, sets in sets_by_link(network).items():
        names[link_id] += f" [{some([label(name, _LONGEST_SET_NAME) for name in sets], _MOST_SETS_A_LABEL)}]"
    return names


def link_usage(plan: Plan) -> dict[str, str]:
    """Such as "4 lanes, 97%": the share is of the link's bandwidth, at full speed. A plan without lanes has none."""
    if not plan.unit and max(plan.lanes.values()) == 1:
        return {}
    pace, usage = lane_mbit(plan.code.network), {}
    for link in plan.links.edges:
        lanes = plan.lanes[link.id]
        usage[link.id] = count(lanes, "lane") + (f", {lanes * pace / link.bw:.0%}" if pace and link.bw else "")
    return usage


def about_the_links(plan: Plan) -> list[str]:
    sentences = []
    if link_usage(plan) and (pace := lane_mbit(plan.code.network)):
        sentences.append(
            f"A lane takes up to {pace:.3g} Mbit/s. A percentage is the share of a link's bandwidth that its lanes use."
        )
    if plan.topology.wiretap is not None:
        unused = [name for name in plan.topology.wiretap if not plan.code.network.tappable[name]]
        sentences.append("Level r guards against any r wiretap sets. A grey link is taken to be out of reach.")
        sentences += [f"The code uses no link of {some(unused)}."] if unused else []
    return sentences


def about_the_formulas(plan: Plan, mode: Mode) -> str:
    symbols = "the precoded symbols x" if plan.family.stripes > 1 else "the message m and the keys k"
    return f"At {mode}, each edge carries this combination of {symbols}, over {plan.code.field}."


def about_a_tap(plan: Plan, mode: Mode, link_ids: list[str], asked: Collection[str]) -> list[str]:
    """`asked` has the names by which the user gave it."""
    leaked = plan.leak(*mode, edges=link_ids)
    what = f"{leaked} of {mode.rate} message symbols" if leaked else "nothing"
    known = formulas.revealed(plan, mode, link_ids) if leaked else []
    is_legible = known and max(map(len, known)) <= _LONGEST_REVEALED
    spelt_out = f": {some(known, _MOST_REVEALED)}" if is_legible else ""
    sentences = [f"At {mode}, a tap on {some(tap_names(plan, link_ids, asked))} reveals {what}{spelt_out}."]
    if plan.topology.wiretap is not None and (why := why_outside(plan.sets_heard(link_ids), mode.level)):
        sentences.append(f"That tap is outside the model: {why}.")
    return sentences
