"""What a drawing program's file means. yEd calls every graph directed, and lets the arrowheads say what is."""

from slnc.topologies.graph import Attributes, GraphBuilder


def add_drawn_link(
    builder: GraphBuilder, ends: tuple[str, str], arrowheads: tuple[str | None, str | None], attributes: Attributes
) -> None:
    at_tail, at_head = (arrowhead not in (None, "none") for arrowhead in arrowheads)
    tail, head = ends[::-1] if at_tail and not at_head else ends
    builder.link(tail, head, at_tail != at_head, attributes)


def upright(x: object, y: object) -> dict[str, object]:
    """A position on a screen, where y grows downwards."""
    try:
        return {"x": x, "y": -float(str(y))}
    except ValueError:
        return {}
