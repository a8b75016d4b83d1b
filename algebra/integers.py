"""Whole-number arithmetic that deserves a name."""


def divide_up(amount: int, unit: int) -> int:
    """How many units it takes to hold the amount."""
    return -(-amount // unit)


def round_up(amount: int, unit: int) -> int:
    return divide_up(amount, unit) * unit


def round_down(amount: int, unit: int) -> int:
    return amount // unit * unit
