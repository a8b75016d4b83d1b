"""Relays of your own, for `slnc up paper --relay v3=examples/own_relays.py:liar`. docs/extending.md explains them."""


def liar(generation, inputs, outputs):
    """Flips a bit of every symbol that the kernel gives."""
    return {edge: payload ^ 1 for edge, payload in outputs.items()}


def dropper(generation, inputs, outputs):
    """Drops every tenth generation."""
    return {} if generation % 10 == 9 else outputs


class Repeater:
    """Remembers what the kernel gave for the generation before, and sends that."""

    def __init__(self):
        self.latest = {}

    def __call__(self, generation, inputs, outputs):
        earlier, self.latest = self.latest, outputs
        return earlier


repeater = Repeater()
