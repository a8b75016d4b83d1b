"""How a network or a plan shows in a notebook. They reach this through an entry point, as they may not import it."""

from slnc.controller.core.plan import Plan
from slnc.controller.reports.pictures.drawing import Marks, network_figure, plan_figure
from slnc.controller.reports.pictures.layout import MAX_EDGES
from slnc.controller.reports.pictures.style import render, styled
from slnc.topologies import Network


def as_svg(shown: Network | Plan) -> str | None:
    """None if it is too large, so that the notebook shows its text."""
    network = shown if isinstance(shown, Network) else shown.links
    if len(network.edges) > MAX_EDGES:
        return None
    with styled():
        figure = network_figure(shown) if isinstance(shown, Network) else plan_figure(shown, [], Marks())
        return render(figure, "svg").decode()
