"""A notebook's picture of a network or a plan. The drawing is the controller's, which no import here may reach."""


def as_svg(shown: object) -> str | None:
    from importlib.metadata import entry_points

    return entry_points(group="slnc.pictures")["svg"].load()(shown)
