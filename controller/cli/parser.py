"""Every command. Importing this is cheap; a command's module loads when it is run.

The options of planning, of `up` and of `link` are declared in options.py.
"""

import argparse
import math
import re
from collections.abc import Callable
from typing import Any, NoReturn

from slnc.controller import options
from slnc.controller.options import CodeOptions, EmulationOptions, LinkOptions, TopologyOptions

Parser = argparse.ArgumentParser
Flags = Callable[[Parser], object]

_TOPOLOGY = "a file, a built-in (paper, butterfly, combination,N,K, layered,WIDTH,DEPTH, or Mininet's) or topohub:NAME"
_COMPARE = "also set the rates of all schemes side by side"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break as soon as a second option began the same way.
        # `up` has --seed twice, for the code and for the links, and the second says both.
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
            conflict_handler="resolve",
            **keywords,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}; {way_out(self)}\n")


def way_out(parser: Parser) -> str:
    """What to tell someone whose words this parser refused."""
    examples = [line.strip() for line in (parser.epilog or "").splitlines() if line.startswith(f"  {parser.prog} ")]
    return f"write it like {' or '.join(f'`{line}`' for line in examples)}, or see `{parser.prog} --help`"


def commands_of(root: Parser) -> dict[str, Parser]:
    (commands,) = (action for action in root._actions if isinstance(action, argparse._SubParsersAction))
    return dict(commands.choices)


def _part_of_a_mode(text: str) -> list[int]:
    """A mode may be typed as it is shown: 1 2, 1,2 or "(1, 2)"."""
    try:
        return [int(number) for number in re.split(r"[(),\s]+", text) if number]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number") from None


def _seconds(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of seconds from 0")


def _json(parser: Parser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, for scripts")


def _name(parser: Parser) -> None:
    parser.add_argument("--name", help='which emulation (default: $SLNC_NAME, or "default")')


def _mode(parser: Parser) -> None:
    parser.add_argument("--rate", type=int, metavar="W", help="message symbols in a generation")
    parser.add_argument("--level", type=int, metavar="R", help="how many taps learn nothing")


def _flags(group: type[options.Options], *names: str) -> Flags:
    return lambda parser: options.add_flags(parser, group, *names)


def _topology(parser: Parser) -> None:
    parser.add_argument("topology", metavar="TOPOLOGY", help=_TOPOLOGY)
    options.add_flags(parser, TopologyOptions)


def _plan_or_topology(parser: Parser) -> None:
    parser.add_argument("topology", metavar="PLAN|TOPOLOGY", help=f"a plan or an exported code, or {_TOPOLOGY}")
    options.add_flags(parser, TopologyOptions)
    options.add_flags(parser, CodeOptions)


def build() -> Parser:
    root = _Parser(
        prog="slnc",
        description="Secure linear network coding on Mininet.",
        epilog="example:\n  slnc demo\n\n`slnc COMMAND --help` explains a command.",
    )
    root.add_argument("--version", action="store_true", help="print the version")
    commands = root.add_subparsers(metavar="COMMAND", parser_class=_Parser)

    def command(name: str, module: str, summary: str, example: str, *shared: Flags) -> Callable[..., object]:
        description = f"{summary[0].upper()}{summary[1:]}."
        epilog = "example:" + "".join(f"\n  slnc {line}" for line in example.splitlines())
        parser = commands.add_parser(name, help=summary, description=description, epilog=epilog)
        parser.set_defaults(handler=(module, name.replace("-", "_")))
        for add_flags in shared:
            add_flags(parser)
        return parser.add_argument

    command("demo", "demo", "tell the whole story on the paper's network", "demo", _flags(EmulationOptions, "backend"))
    machines = _flags(EmulationOptions, "machines", "ssh_config")
    command("doctor", "doctor", "check what this machine, or several, can do", "doctor", machines, _json)
    _planning_commands(command)
    _running_commands(command)
    _experiment_commands(command)
    command("mn-custom", "integrations", "print the path to give to `mn --custom`", "mn-custom")
    command("dissector", "integrations", "print the path of the Wireshark dissector", "dissector")
    add = command("completion", "integrations", "print the script for shell completion", "completion bash")
    add("shell", choices=["bash", "zsh", "fish"])
    return root


Command = Callable[..., Callable[..., object]]


def _planning_commands(command: Command) -> None:
    summary, lanes = "describe a topology and its capacity", _flags(CodeOptions, "unit", "for_level")
    add = command("info", "planning", summary, "info butterfly\ninfo butterfly --compare", _topology, lanes, _json)
    add("--compare", action="store_true", help=_COMPARE)
    summary = "list the primary edge subsets, or the unions of named wiretap sets"
    add = command("wiretap-sets", "planning", summary, "wiretap-sets paper --level 2", _topology, _json)
    add("--level", type=int, required=True, metavar="R", help="how many edges or sets each has")
    add = command(
        "plan",
        "planning",
        "compute a family of codes",
        "plan paper -o plan.json",
        _topology,
        _flags(CodeOptions),
        _json,
    )
    add("-o", "--output", metavar="PLAN", help="where to save it")
    add("--explain", action="store_true", help="print the steps, in the paper's terms")
    add("--failures", action="store_true", help="also tell which sinks the failure of each link stops, in which modes")
    add("--compare", action="store_true", help=_COMPARE)
    add = command("verify", "planning", "check every mode of a plan", "verify plan.json --leakage", _json)
    add("plan", metavar="PLAN")
    add("--leakage", action="store_true", help="also print the worst leak with 1, 2, ... C taps")
    add("--second-opinion", action="store_true", help="check again by galois alone, over all sets of edges")
    add("--strong", action="store_true", help="fail unless the code is strongly secure")
    summary = "say what a tap would learn, or how likely a leak is"
    examples = "leak paper e1 e9\nleak paper --chance 0.1"
    add = command("leak", "leaks", summary, examples, _plan_or_topology, _mode, _json)
    add("edges", nargs="*", metavar="EDGE|SET", help="the edges or wiretap sets that are tapped")
    add("--node", action="append", default=[], metavar="NODE", help="all that this node hears; repeat it for more")
    explanation = "the chance that each wiretap set is tapped; or repeat it as SET=P, for those sets alone"
    add("--chance", action="append", default=[], metavar="P", help=explanation)
    summary = "print the code as plain matrices, in JSON"
    add = command("export", "planning", summary, "export plan.json --rate 1 --level 2", _plan_or_topology, _mode, _json)
    add("-o", "--output", metavar="FILE", help="write it there instead")


def _running_commands(command: Command) -> None:
    def running(name: str, summary: str, example: str, *shared: Flags) -> Callable[..., object]:
        return command(name, "running", summary, example, *shared, _name, _json)

    summary, shared = "start an emulation in the background", (_plan_or_topology, _flags(EmulationOptions), _json)
    command("up", "running", summary, "up paper --rate 2 --level 1", *shared)

    add = running("switch", "change the mode, at the source alone", "switch 1 2", _mode)
    explanation = "the same as --rate W --level R; with only one of those, the other becomes the largest that fits"
    add("pair", nargs="*", type=_part_of_a_mode, metavar="W R", help=explanation)
    add = running("send", "send a file until every sink holds it", "send README.md")
    add("file", metavar="FILE")
    add = running("replay", "send the packets of a capture", "replay capture.pcap")
    add("pcap", metavar="PCAP")
    add("--realtime", action="store_true", help="keep the gaps between the packets")
    add = command("exec", "running", "run a program on a host", "exec t1 -- ip address", _name)
    add("node", metavar="NODE")
    add("program", nargs="*", metavar="-- COMMAND")
    add = command("status", "status", "show the mode and each node's counts", "status --watch", _name, _json)
    add("--watch", action="store_true", help="keep showing it, with each sink's goodput, until Ctrl-C")
    add = running(
        "link", "impair an edge, or mend it", "link e5 --loss 5\nlink e5 down\nlink e5 up --loss 0", _flags(LinkOptions)
    )
    add("edge", metavar="EDGE", help='an id, or "all"')
    add("state", nargs="?", choices=["down", "up"], help="cut the edge or join it again; its settings stay")

    running("down", "stop the emulation and complete its logs", "down")


def _experiment_commands(command: Command) -> None:
    add = command("tap", "tap", "eavesdrop on edges and attack the code", "tap e1 e9 --seconds 2", _name, _json)
    add("edges", nargs="*", metavar="EDGE|SET")
    add("--node", action="append", default=[], metavar="NODE", help="all that this node hears; repeat it for more")
    add("--seconds", type=_seconds, metavar="S", help="how long to listen (default: 2, or while --send lasts)")
    add("--send", metavar="FILE", help="send this file while the tap listens")
    add("-o", "--output", metavar="PCAP", help="write the recovered packets there")
    add("--pcap-dir", metavar="D", help="attack the captures saved there instead; needs --plan")
    add("--plan", metavar="PLAN", help="the plan that made them: plan.json in the log folder")
    add = command("view", "view", "show the running emulation on a live page", "view --no-browser --port 8080", _name)
    add("--no-browser", action="store_true", help="only print the page's address")
    add("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (default: any that is free)")
    summary = "run a scenario or a sweep, and write its report"
    add = command("run", "experiments", summary, "run scenario.toml", _json)
    explanation = "a TOML file like those in the clone's examples/, or a log folder to run again or to go on with"
    add("scenario", metavar="SCENARIO", help=explanation)
    add("--log-dir", metavar="D", help="default: a new folder in ./slnc-logs")
    backends = options.declared(EmulationOptions)["backend"].choices
    add("--backend", choices=backends, help="in place of the scenario's own, which is mininet by default")
    add("--jobs", type=int, default=1, metavar="N", help="how many simulated runs go side by side (default: 1)")
    add = command("report", "experiments", "rebuild the report of a run", "report slnc-logs/first", _json)
    add("log_dir", metavar="LOG_DIR", help="of `slnc run` or `slnc up`")
    summary, placement = "draw a plan's network and its modes", _flags(EmulationOptions, "machines", "pins")
    add = command("draw", "experiments", summary, "draw paper -o paper.svg", _plan_or_topology, _mode, placement)
    add("-o", "--output", default="network.svg", metavar="FILE", help="SVG, PNG or PDF (default: network.svg)")
    add("--tap", nargs="+", action="extend", default=[], metavar="EDGE|SET", help="mark these, with what they reveal")
    add("--node", dest="nodes", action="append", default=[], metavar="NODE", help="the same for all that it hears")
    explanation = "default: on a small network, what each carries in a given mode, or else its id"
    add("--edge-labels", choices=["auto", "carried", "ids", "none"], default="auto", help=explanation)
