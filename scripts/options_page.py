"""Writes docs/options.md from the declarations in controller/options.py: python scripts/options_page.py"""

import math
import typing
from collections.abc import Iterator
from pathlib import Path

from slnc.controller.cli import parser
from slnc.controller.options import (
    CodeOptions,
    Declared,
    EmulationOptions,
    LinkOptions,
    Options,
    TopologyOptions,
    declared,
)
from slnc.topologies.impairments import emulated_range

PAGE = Path(__file__).parents[1] / "docs" / "options.md"

OPENING = """\
<!-- scripts/options_page.py writes this page from controller/options.py. Change those, and run the script. -->

# Options

This page lists the options of planning, of an emulation and of a link. An option is a flag of a
[command](commands.md), a keyword in [Python](api.md) and a key in a [scenario](scenarios.md). A value beside a key is
an example. A dash means that the option lacks that form, or that it has no fixed default.

The [`mn` plugin](mininet.md) takes the flags of `up` as `key=value`. Flags that belong to one command alone, such as
those of `tap`, are under [Commands](commands.md).
"""
# For each group: its heading, and the sentences that follow the list of its commands.
SECTIONS: dict[type[Options], tuple[str, str]] = {
    TopologyOptions: (
        "Reading a topology",
        "In Python they are keywords of `plan`, `load` and `info`. See [Topologies](topologies.md),\n"
        "[their orientation](topologies.md#orientation) and [their formats](topology-files.md).",
    ),
    CodeOptions: (
        "Making the code",
        "In Python they are keywords of `plan`. See [the constructions](mathematics.md#the-constructions) and\n"
        "[quiet paths](adversaries.md#a-curious-relay).",
    ),
    EmulationOptions: (
        "Starting an emulation",
        "In Python they are keywords of `Emulation`. See [the memory budget](faults.md#memory),\n"
        "[the sinks' logs](programs.md#queues-and-logs), [repair](links.md#repair) and "
        "[several machines](machines.md).",
    ),
    LinkOptions: (
        "Changing a link",
        "In Python they are keywords of `Emulation.link`, and in a scenario they are keys of a `link` action.\n"
        "A setting that is left out stays as it is, and 0 lifts it. [Links](links.md) explains the units and the "
        "effects.",
    ),
}
COLUMNS = ("Flag", "Python keyword", "Scenario key", "Default", "Range", "Meaning")


def page() -> str:
    return "\n".join([OPENING, *map(section, SECTIONS)])


def section(group: type[Options]) -> str:
    heading, sentences = SECTIONS[group]
    *others, last = (f"`slnc {name}`" for name in commands_with(group))
    commands = f"{', '.join(others)} and {last}" if others else last
    rows = [COLUMNS, ["---"] * len(COLUMNS), *map(row, declared(group).values())]
    table = "".join(f"| {' | '.join(cells)} |\n" for cells in rows)
    return f"## {heading}\n\nThese are flags of {commands}.\n{sentences}\n\n{table}"


def commands_with(group: type[Options]) -> Iterator[str]:
    """Those that have all of its flags."""
    wanted = {each.flag for each in declared(group, "command").values()}
    for name, command in parser.commands_of(parser.build()).items():
        if wanted <= {flag for action in command._actions for flag in action.option_strings}:
            yield name


def row(each: Declared) -> list[str]:
    option = each.option
    flag = f"`{each.flag} {option.metavar}`" if option.metavar else f"`{each.flag}`"
    forms = {
        "command": flag + (", once for each" if option.repeated_flag else ""),
        "python": f"`{each.name}`",
        "scenario": f"`{each.name} = {option.example}`" if option.example else f"`{each.name}`",
    }
    cells = [form if front_end in option.only else "–" for front_end, form in forms.items()]
    meaning = option.help[0].upper() + option.help[1:].replace("<", "&lt;").replace("$", r"\$")
    return [cell.replace("|", r"\|") for cell in (*cells, default(each), values(each), meaning)]


def default(each: Declared) -> str:
    if each.default in (None, ()):
        return "–"
    return str(each.default).lower() if each.type is bool else f"`{each.default}`"


def values(each: Declared) -> str:
    if each.choices:
        return ", ".join(f"`{choice}`" for choice in each.choices)
    if each.type not in (int, float):
        kinds = {bool: "True or false", str: "Text", tuple: "A list", dict: "A table"}
        return kinds[typing.get_origin(each.type) or each.type]
    if each.name in declared(LinkOptions):
        least, most, unit = emulated_range(each.name)
        return f"{number(least)} to {number(most)} {unit}"
    least, most = each.option.least, each.option.most
    bounds = f" from {number(least)}" * (least > -math.inf) + f" to {number(most)}" * (most < math.inf)
    return ("A whole number" if each.type is int else "A number") + bounds


def number(value: float) -> str:
    return f"{value:,.10g}"


if __name__ == "__main__":
    PAGE.write_text(page())
