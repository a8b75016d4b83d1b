"""`slnc leak`: what a plan predicts for a tap, with no emulation."""

from argparse import Namespace

from slnc.algebra.mode import Mode
from slnc.controller.cli.output import progress_bar, report
from slnc.controller.cli.planning import chosen_plan
from slnc.controller.core import formulas
from slnc.controller.core.plan import Plan
from slnc.controller.errors import InputError
from slnc.controller.plans.tap_text import why_outside
from slnc.controller.wording import count, some

_COMBINATIONS_SHOWN = 8


def leak(arguments: Namespace) -> int:
    if bool(arguments.edges or arguments.node) == bool(arguments.chance):
        raise InputError("name a tap's edges, sets or nodes, or else give --chance; as in `slnc leak paper e1 e9`")
    with progress_bar() as progress:
        plan = chosen_plan(arguments, progress)
    asked = arguments.rate, arguments.level
    mode = plan.region.default if asked == (None, None) else plan.region.resolve(*asked)
    return _by_chance(arguments, plan, mode) if arguments.chance else _of_one_tap(arguments, plan, mode)


def _of_one_tap(arguments: Namespace, plan: Plan, mode: Mode) -> int:
    edges, nodes = arguments.edges, arguments.node
    exposure, leaked = plan.exposed(*mode, edges, nodes), plan.leak(*mode, edges, nodes)
    cover = plan.sets_heard(edges, nodes)
    result = {**mode._asdict(), "leaked": leaked, **exposure._asdict(), "sets": cover.sets}
    result |= {"outside_sets": cover.outside, "within_model": cover.is_within(mode.level)}

    learnt = f"{count(leaked, 'combination')} of the {count(mode.rate, 'message symbol')}" if leaked else "nothing"
    lines = [f"At {mode}, a tap on {some([*edges, *nodes])} learns {learnt}."]
    if leaked:
        names = formulas.indexed("m", mode.rate)
        shown = exposure.combinations[:_COMBINATIONS_SHOWN] if plan.family.stripes == 1 else []
        lines += [f"  {formulas.combination(row, names)}" for row in shown]
        lines += [f"  and {leaked - len(shown)} more; --json has all"] * (0 < len(shown) < leaked)
        lines.append(f"Bare symbols: {some([names[symbol] for symbol in exposure.symbols]) or 'none'}.")
    if why := why_outside(cover, mode.level):
        lines.append(f"It is outside the model: {why}.")
    return report(arguments.json, result, lines)


def _by_chance(arguments: Namespace, plan: Plan, mode: Mode) -> int:
    chance = plan.leak_probability(*mode, _chances(arguments.chance), arguments.seed or 0)
    how = f"± {chance.error:.2g}, with 95% confidence, from samples" if chance.error else "(exact)"
    line = f"At {mode}, the chance that anything leaks is {chance.value:.6g} {how}."
    return report(arguments.json, {**mode._asdict(), **chance._asdict()}, [line])


def _chances(written: list[str]) -> float | dict[str, float]:
    by_set = {name: _chance(number) for name, _, number in (each.rpartition("=") for each in written)}
    if len(by_set) < len(written) or ("" in by_set and len(by_set) > 1):
        raise InputError("give --chance once for all sets, or once for each of some as SET=P")
    return by_set.get("", by_set)


def _chance(text: str) -> float:
    try:
        return float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        raise InputError(f'a chance is a number from 0 to 1, such as 0.05 or 5%, not "{text}"') from None
