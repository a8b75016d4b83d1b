"""How a network or a plan shows in a notebook. They reach this through an entry point, as they may not import it."""

from ....topologies import Network
from ...core.plan import Plan
from .drawing import network_figure, plan_figure
from .network import Marks
from .sheet import MAX_EDGES
from .style import render, styled


def as_svg(shown: Network | Plan) -> str | None:
    """None if it is too large, so that the notebook shows its text."""
    network = shown if isinstance(shown, Network) else shown.code.network
    if len(network.edges) > MAX_EDGES:
        return None
    with styled():
        figure = network_figure(shown) if isinstance(shown, Network) else plan_figure(shown, [], Marks())
        return render(figure, "svg").decode()
