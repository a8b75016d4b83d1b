"""The commands that start, steer and stop an emulation."""

from argparse import Namespace
from typing import cast

from slnc.algebra.mode import Mode
from slnc.controller.api import Emulation
from slnc.controller.cli.output import progress_bar, report, warn, with_a_word_on_rate_zero
from slnc.controller.emulation.registry import resolve_name
from slnc.controller.emulation.status import AllEdgesReport
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.options import EmulationOptions, LinkOptions, checked, from_flags
from slnc.controller.wording import count, undelivered_in_words


def up(arguments: Namespace) -> int:
    from slnc.algebra import acceleration
    from slnc.controller.cli.planning import advice_on_lanes, chosen_plan
    from slnc.controller.cli.status import (
        addresses_line,
        cable_lines,
        placement_line,
        reverse_path_lines,
        scheme_line,
        simulator_line,
    )
    from slnc.controller.files import new_log_dir

    name = resolve_name(arguments.name)
    given = from_flags(arguments, EmulationOptions)
    with progress_bar() as progress:
        plan = chosen_plan(arguments, progress)
        given |= {"name": name, "log_dir": arguments.log_dir or new_log_dir(name), "background": True}
        status = Emulation(plan, progress=progress, **given).status()
    if not acceleration.AVAILABLE:
        warn("the compiled fast path is missing, so the agents run on NumPy; `slnc doctor` says how to get it")
    lines = [
        f'"{name}" is up at {Mode(status["rate"], status["level"])}: {count(len(status["nodes"]), "host")}, '
        f"C = {plan.capacity}, {plan.code.field}, construction {plan.construction}.",
        *scheme_line(status),
        *simulator_line(status),
        *["At rate 0 the source holds its data until `slnc switch`."] * (status["rate"] == 0),
        *(
            [placement_line(status, checked(EmulationOptions, given).mtu), *cable_lines(status)]
            if arguments.machines
            else []
        ),
        *addresses_line(status),
        *reverse_path_lines(status),
        *advice_on_lanes(plan, arguments.json),
        f"Logs and received files: {status['log_dir']}",
    ]
    return report(arguments.json, status, lines)


def switch(arguments: Namespace) -> int:
    by_flags = [arguments.rate, arguments.level]
    pair = [number for part in arguments.pair for number in part]
    if arguments.pair and (len(pair) != 2 or by_flags != [None, None]):
        raise InputError("give the rate and the level, as in `slnc switch 1 2`, or else --rate, --level or both")
    mode = Emulation.connect(arguments.name).switch(*pair or by_flags)
    held = "; the source holds its data" if mode.rate == 0 else ""
    return report(arguments.json, mode._asdict(), [f"rate {mode.rate}, level {mode.level}{held}"])


def send(arguments: Namespace) -> int:
    emulation = Emulation.connect(arguments.name)
    with progress_bar() as progress:
        paths = emulation.send_file(arguments.file, with_a_word_on_rate_zero(progress))
    return report(arguments.json, {"received": paths}, paths.values())


def replay(arguments: Namespace) -> int:
    emulation = Emulation.connect(arguments.name)
    with progress_bar() as progress:
        packets = emulation.replay(arguments.pcap, arguments.realtime, progress)
        flushed = emulation.flush(progress=progress)
    if not flushed and emulation.status()["rate"]:
        raise EmulationError("the source accepted the packets, but not every sink took them; see `slnc status`")
    line = f"sent {count(packets, 'packet')}" if flushed else f"the source holds {count(packets, 'packet')} at rate 0"
    return report(arguments.json, {"packets": packets, "held": not flushed}, [line])


def exec(arguments: Namespace) -> int:
    emulation = Emulation.connect(arguments.name)
    if emulation._has_virtual_time():
        emulation.popen(arguments.node, arguments.program)  # which says why it cannot

    from slnc.controller.backends.mininet.programs import run_as_a_shell

    # With this process's own input, even if that is a terminal.
    return run_as_a_shell(lambda: emulation.popen(arguments.node, arguments.program, stdin=None))


def link(arguments: Namespace) -> int:
    from slnc.controller.cli.status import describe_edge

    is_up = None if arguments.state is None else arguments.state == "up"
    settings = from_flags(arguments, LinkOptions)
    with progress_bar() as progress:
        result = Emulation.connect(arguments.name).link(arguments.edge, is_up, progress=progress, **settings)
    edges = cast(AllEdgesReport, result)["edges"].values() if "edges" in result else [result]
    return report(arguments.json, result, map(describe_edge, edges))


def down(arguments: Namespace) -> int:
    with progress_bar() as progress:
        result = Emulation.connect(arguments.name).down(progress)
    for sink, account in result["accounts"].items():
        if account["undelivered"]:
            warn(f"warning: {sink} never got {undelivered_in_words(account['undelivered'])}")
    return report(arguments.json, result, [f"Down. Logs: {result['log_dir']}"])
