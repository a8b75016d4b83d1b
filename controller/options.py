"""Every option of planning, of an emulation and of a link. Each is declared here, and nowhere else.

To add one, add a field to one of the classes below, and read it where it takes effect. The command's flag, the Python
keyword with its help, the scenario's key, the `mn` option and docs/options.md all come from that field.

Importing this is cheap, since every command does it.
"""

import argparse
import functools
import inspect
import math
import numbers
import os
import textwrap
import types
import typing
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, Literal, NamedTuple, TypeVar

import msgspec
from msgspec import Struct

from slnc.controller.errors import InputError

FORMAT_NAMES = (  # those of topologies.readers.formats, which takes too long to import
    *("adjlist", "brite", "containerlab", "counted", "dot", "edgelist", "gexf", "gml", "graphml", "inet", "kathara"),
    *("matrix", "miniedit", "node-link", "p4", "pajek", "rocketfuel", "rocketfuel-latencies", "rocketfuel-weights"),
    *("sndlib", "toml"),
)
_YES, _NO = ("1", "true", "yes", "on"), ("0", "false", "no", "off")


class Option(NamedTuple):
    """What a field's type and default do not say.

    `metavar` stands for its value in the help, and `example` is a value as a scenario would have it. A number must lie
    within `least` and `most`. `read` replaces the check by type, for a value that may come in several forms.
    An option with a `repeated_flag` takes one item each time that this flag is given. `only` names the front ends that
    have it, if not all do.
    """

    help: str
    metavar: str = ""
    example: str = ""
    least: float = -math.inf
    most: float = math.inf
    read: Callable[[Any], object] | None = None
    repeated_flag: str = ""
    only: tuple[Literal["command", "python", "scenario"], ...] = ("command", "python", "scenario")


def _path(value: object) -> str | None:
    if not isinstance(value, str | os.PathLike):
        raise InputError(f"a path is text or a Path, not {value!r}")
    return os.fspath(value) or None


def _text(value: object) -> str:
    return str(value)


def _texts(values: object) -> tuple[str, ...]:
    is_one = isinstance(values, str) or not isinstance(values, Iterable)
    return tuple(map(str, [values] if is_one else typing.cast(Iterable[object], values)))


def _machines(value: object) -> tuple[str, ...]:
    names = value.split(",") if isinstance(value, str) else list(value) if isinstance(value, Iterable) else [value]
    if not all(isinstance(name, str) for name in names):
        raise InputError(f'machines are names, as in ["localhost", "lab1"]; not {value!r}')
    return tuple(map(str, names))


def _pins(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise InputError(f'pins give nodes their machines, as in {{"s": "localhost"}}; not {value!r}')
    return {str(node): str(machine) for node, machine in value.items()}


def _relays(value: object) -> dict[str, str]:
    if not isinstance(value, Mapping) or not all(isinstance(each, str) for each in value.values()):
        raise InputError(
            f'a relay runs in its node\'s own process, so name its file, as in {{"v3": "mine.py:liar"}}; not {value!r}'
        )
    return {str(node): reference for node, reference in value.items()}


def _trace(value: object) -> str:
    """As with the other settings, 0 lifts it."""
    return "" if value in (0, "0") else _path(value) or ""


def _wiretap(value: object) -> object:
    """The sets themselves are checked against the topology."""
    if not isinstance(value, str | os.PathLike | Mapping):
        raise InputError(f'wiretap is "edges", "nodes", a file, or sets as in {{"duct": ["e1"]}}; not {value!r}')
    return value


def _unit(value: object) -> object:
    if value == "auto":
        return value
    try:
        mbit = _link_setting("bw")(value)
    except InputError:
        mbit = 0
    if not mbit:
        raise InputError(f'the unit is "auto", or a bandwidth in Mbit/s such as 5 or 500kbit; not {value!r}')
    return mbit


def _link_setting(name: str) -> Callable[[object], object]:
    """A number, or text with a unit. Their ranges are those of the topologies, which hold the same settings."""

    def read(value: object) -> object:
        from slnc.topologies import TopologyError
        from slnc.topologies.impairments import impairment

        try:
            setting = impairment(name, value)
        except TopologyError as error:
            raise InputError(str(error)) from None
        return math.ceil(setting) if name == "repair" else setting

    return read


class Options(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A group of options. Each field is annotated with an `Option`."""


class TopologyOptions(Options, frozen=True, kw_only=True):
    """How a topology is read."""

    source: Annotated[
        str | None, Option("the source, by its label or, where no label matches, its id", "NODE", '"s"', read=_text)
    ] = None
    sinks: Annotated[
        tuple[str, ...],
        Option("the sinks, each by its label or its id", "NODE", '["t1", "t2"]', read=_texts, repeated_flag="--sink"),
    ] = ()
    directed: Annotated[bool, Option("use each link only as it is written", example="true")] = False
    undirected: Annotated[bool, Option("use each link in either direction", example="true")] = False
    format: Annotated[
        str | None,
        Option(f"the file's format, where it leaves that open: {', '.join(FORMAT_NAMES)}", "NAME", '"matrix"'),
    ] = None
    time_limit: Annotated[
        float, Option("the most seconds for orienting the links and choosing lanes, or for `info`", "S", "60", least=0)
    ] = 15
    wiretap: Annotated[
        str | None,
        Option(
            "what one tap hears: any edge, all the edges into a relay, or a set in this file; by default the "
            "topology's own sets, or else edges",
            "edges|nodes|FILE",
            '"nodes"',
            read=_wiretap,
        ),
    ] = None
    assume: Annotated[
        tuple[str, ...],
        Option(
            "what the file leaves open: ids or positions for the ends of JSON's links, decimal-point or decimal-comma, "
            "and ports or no-ports for names such as r1:1",
            "WORD",
            '["decimal-comma"]',
            read=_texts,
            repeated_flag="--assume",
        ),
    ] = ()
    delay_per_km: Annotated[
        str | None,
        Option("make delays of the links' lengths in km; 5us is that of fibre", "TIME", '"5us"', read=_text),
    ] = None
    script_args: Annotated[
        str | None, Option("the command line of a Mininet script that reads one", "ARGS", '"3 --bw 10"', read=_text)
    ] = None


class CodeOptions(Options, frozen=True, kw_only=True):
    """Which code is made."""

    scheme: Annotated[
        Literal["coded", "forwarding", "tree", "rlnc"],
        Option("relays code by fixed kernels, only copy, copy along one tree, or recode at random", example='"rlnc"'),
    ] = "coded"
    unit: Annotated[
        float | Literal["auto"] | None,
        Option("use the links' bandwidths, as lanes of so many Mbit/s each", "MBIT|auto", '"auto"', read=_unit),
    ] = None
    for_level: Annotated[
        int | None, Option("the level that the lanes are chosen for; by default 1", "R", "0", least=0)
    ] = None
    field: Annotated[
        int | None, Option("a prime power up to 65536; by default 256, or 65536 if that is too small", "Q", "256")
    ] = None
    construction: Annotated[
        Literal["auto", "1", "2", "3", "universal", "strong"],
        Option("one of the paper's three, Silva and Kschischang's, or a strongly secure one", example='"universal"'),
    ] = "auto"
    max_level: Annotated[int | None, Option("plan no level above this one", "R", "2", least=0)] = None
    paths: Annotated[
        Literal["quiet", "shortest"], Option("quiet paths are those on which relays hear least", example='"shortest"')
    ] = "quiet"
    seed: Annotated[int, Option("the seed of the code's choices, and never of its keys", "S", "7")] = 0


_NOT_IN_SCENARIOS = ("command", "python")  # a scenario's events set the mode, and `run` names it and its logs


class EmulationOptions(Options, frozen=True, kw_only=True):
    """How an emulation is started."""

    backend: Annotated[
        Literal["mininet", "sim"],
        Option("mininet has real hosts in real time; sim needs no privilege, and has virtual time", example='"sim"'),
    ] = "mininet"
    rate: Annotated[
        int | None,
        Option("message symbols in a generation at first; by default as many as fit", "W", only=_NOT_IN_SCENARIOS),
    ] = None
    level: Annotated[
        int | None,
        Option("how many taps learn nothing in the first mode; by default 1", "R", only=_NOT_IN_SCENARIOS),
    ] = None
    name: Annotated[
        str | None,
        Option(
            'the name of the emulation; by default $SLNC_NAME or "default", and in Python a unique one',
            "NAME",
            only=_NOT_IN_SCENARIOS,
        ),
    ] = None
    log_dir: Annotated[
        str | None,
        Option(
            "the folder for the logs; by default a new one in ./slnc-logs, and in Python a temporary one",
            "D",
            read=_path,
            only=_NOT_IN_SCENARIOS,
        ),
    ] = None
    background: Annotated[bool, Option("let it outlive this process, which needs a log_dir", only=("python",))] = False
    pcap_dir: Annotated[
        str | None, Option("record each edge's frames in this folder, as <edge id>.pcap", "D", '"pcap"', read=_path)
    ] = None
    log_limit: Annotated[
        float, Option("the most MB that a sink logs of programs' packets; 0 lifts it", "MB", "100", least=0, most=1e9)
    ] = 1000
    mtu: Annotated[int, Option("the MTU of every link, from 128 (more for small fields) to 65535", "N", "1500")] = 1500
    memory: Annotated[
        float | None, Option("the MB that hosts and buffers may take; by default 450 or more", "MB", "2000", 1, 1e9)
    ] = None
    ports: Annotated[
        Literal["native", "scapy"],
        Option("the agents' sockets; Scapy's carry the same bytes, far more slowly", example='"scapy"'),
    ] = "native"
    ideal_links: Annotated[bool, Option("leave out the topology's link settings", example="true")] = False
    repair: Annotated[
        int, Option("repair frames for every 100 frames on each edge", "PERCENT", "25", read=_link_setting("repair"))
    ] = 0
    relays: Annotated[
        dict[str, str] | None,
        Option(
            "run your own Python function in place of this node's kernel",
            "NODE=FILE.py:NAME",
            '{ v3 = "mine.py:liar" }',
            read=_relays,
            repeated_flag="--relay",
        ),
    ] = None
    seed: Annotated[
        int | None,
        Option("the seed of loss, jitter and corruption, by default the plan's; it also plans a topology", "S", "7"),
    ] = None
    machines: Annotated[
        tuple[str, ...] | None,
        Option(
            "spread the hosts over these, as ssh knows them; localhost is this one",
            "A,B,...",
            '["localhost", "lab1"]',
            read=_machines,
        ),
    ] = None
    ssh_config: Annotated[
        str | None, Option("a file in place of your own ssh configuration", "FILE", '"lab.conf"', read=_path)
    ] = None
    pins: Annotated[
        dict[str, str] | None,
        Option(
            "put these nodes on these machines",
            "NODE=MACHINE",
            '{ s = "localhost" }',
            read=_pins,
            repeated_flag="--pin",
        ),
    ] = None


def _setting(name: str, help: str, metavar: str) -> Option:
    return Option(help, metavar, read=_link_setting(name))


class LinkOptions(Options, frozen=True, kw_only=True):
    """What `link` can change. A setting that is left out stays as it is, and 0 lifts it."""

    bw: Annotated[float | None, _setting("bw", "the bandwidth in Mbit/s, or such as 11Mbps or 1gbit", "MBIT")] = None
    queue: Annotated[int | None, _setting("queue", "how many frames may wait for the bandwidth", "FRAMES")] = None
    loss: Annotated[float | None, _setting("loss", "the percentage of frames that are lost", "PERCENT")] = None
    gemodel: Annotated[
        tuple[float, ...] | None, _setting("gemodel", "loss in bursts, in percent as netem has it", "P,R[,BAD[,GOOD]]")
    ] = None
    delay: Annotated[float | None, _setting("delay", "the delay in ms, or such as 0.5s", "MS")] = None
    jitter: Annotated[float | None, _setting("jitter", "how far the delay strays to either side", "MS")] = None
    corrupt: Annotated[
        float | None, _setting("corrupt", "the percentage of payloads that are replaced by noise", "PERCENT")
    ] = None
    repair: Annotated[
        int | None, _setting("repair", "repair frames, up to what the emulation was started with", "PERCENT")
    ] = None
    trace: Annotated[
        str | None,
        Option("drive it from a CSV file of times and settings, or a Mahimahi trace", "FILE", '"lte.csv"', read=_trace),
    ] = None


# From the declarations to each front end

Group = TypeVar("Group", bound=Options)
Function = TypeVar("Function", bound=Callable[..., Any])


class Declared(NamedTuple):
    """One option. `type` is that of its checked value, without None."""

    name: str
    type: Any
    default: object
    option: Option

    @property
    def flag(self) -> str:
        return self.option.repeated_flag or "--" + self.name.replace("_", "-")

    @property
    def choices(self) -> tuple[str, ...]:
        return typing.get_args(self.type) if typing.get_origin(self.type) is Literal else ()

    @property
    def help(self) -> str:
        has_a_default_to_tell = self.default not in (None, ()) and self.type is not bool
        return self.option.help + (f" (default: {self.default})" if has_a_default_to_tell else "")

    def checked(self, value: object) -> object:
        """Raises `InputError`."""
        if self.option.read:
            return self.option.read(value)
        if self.choices:
            return self._one_of_the_choices(value)
        if self.type in (int, float):
            return self._number(value)
        if self.type is bool and value in (True, False):
            return bool(value)
        if self.type is str and isinstance(value, str):
            return value
        raise InputError(f"{self.name} must be {'true or false' if self.type is bool else 'text'}, not {value!r}")

    def _one_of_the_choices(self, value: object) -> str:
        if str(value) not in self.choices:
            *others, last = (f'"{choice}"' for choice in self.choices)
            raise InputError(f"{self.name} must be {', '.join(others)} or {last}, not {value!r}")
        return str(value)

    def _number(self, value: Any) -> object:
        least, most = self.option.least, self.option.most
        is_a_number = isinstance(value, numbers.Integral if self.type is int else numbers.Real)
        if is_a_number and not isinstance(value, bool) and least <= value <= most:
            return self.type(value)
        bounds = f" from {least:g}" * (least > -math.inf) + f" to {most:g}" * (most < math.inf)
        raise InputError(f"{self.name} must be a {'whole ' * (self.type is int)}number{bounds}, not {value!r}")


@functools.cache
def declared(group: type[Options], front_end: str | None = None) -> dict[str, Declared]:
    """By name: all of a group's options, or those that a front end has."""
    found = {}
    for field in msgspec.structs.fields(group):
        hint, option = typing.get_args(field.type)
        is_optional = typing.get_origin(hint) in (typing.Union, types.UnionType)
        if front_end is None or front_end in option.only:
            found[field.name] = Declared(
                field.name, typing.get_args(hint)[0] if is_optional else hint, field.default, option
            )
    return found


def checked(group: type[Group], given: Mapping[str, object], refuse_others: bool = False) -> Group:
    """The group's options among those given. None stands for the default."""
    own = declared(group)
    if refuse_others and (unknown := given.keys() - own.keys()):
        raise TypeError(f"got an unexpected keyword argument {min(unknown)!r}")
    return group(
        **{name: own[name].checked(value) for name, value in given.items() if name in own and value is not None}
    )


def as_keywords(options: Options) -> dict[str, Any]:
    """Those that differ from their default."""
    values = {name: getattr(options, name) for name in declared(type(options))}
    return {name: value for name, value in values.items() if value != declared(type(options))[name].default}


def takes(*groups: type[Options]) -> Callable[[Function], Function]:
    """For a function with `**options`: refuses other keywords, and shows these in its signature and its help."""
    keywords = {name: each for group in groups for name, each in declared(group, "python").items()}

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for name, each in keywords.items()
        ]

        @functools.wraps(function)
        def checking(*arguments: object, **given: object) -> object:
            if unknown := given.keys() - keywords.keys() - signature.parameters.keys():
                raise TypeError(f"{function.__qualname__}() got an unexpected keyword argument {min(unknown)!r}")
            return function(*arguments, **given)

        lines = (
            textwrap.fill(f"{name}: {each.help}.", 100, subsequent_indent=" " * 4) for name, each in keywords.items()
        )
        explained = textwrap.indent("\n".join(lines), " " * 4)
        checking.__doc__ = f"{inspect.cleandoc(function.__doc__ or '')}\n\nOptions:\n{explained}"
        checking.__dict__["__signature__"] = signature.replace(parameters=[*own, *added])
        return typing.cast(Function, checking)

    return decorate


def add_flags(parser: argparse.ArgumentParser, group: type[Options], *names: str) -> None:
    """All of the group's, or those that are named. One that is not given is None among the parsed arguments."""
    for each in declared(group, "command").values():
        if not names or each.name in names:
            parser.add_argument(each.flag, dest=each.name, default=None, **_how_to_parse(each))


def from_flags(arguments: argparse.Namespace, *groups: type[Options]) -> dict[str, Any]:
    """The keywords that a command's flags have given."""
    values = {name: getattr(arguments, name, None) for group in groups for name in declared(group, "command")}
    given = {name: value for name, value in values.items() if value is not None}
    tables = (each for group in groups for each in declared(group).values() if typing.get_origin(each.type) is dict)
    return given | {each.name: _table(each, given[each.name]) for each in tables if each.name in given}


def _table(each: Declared, pairs: list[tuple[str, str]]) -> dict[str, str]:
    table = dict(pairs)
    if twice := [key for key, value in pairs if table[key] != value]:
        raise InputError(f'{each.flag} is given twice for "{twice[0]}"; leave one out')
    return table


def as_flags(settings: Mapping[str, object], *groups: type[Options]) -> list[str]:
    """The command line for `mn`'s key=value options. A "+" stands between the items of a repeated flag."""
    known = {each.flag: each for group in groups for each in declared(group, "command").values()}
    known |= {f"--{each.name}": each for each in known.values() if each.option.repeated_flag}
    words = []
    for key, value in settings.items():
        flag, text = "--" + key.replace("_", "-"), str(value)
        each = known.get(flag)
        if each and each.type is bool:
            if text.lower() not in (*_YES, *_NO):
                raise InputError(f'{key} is true or false, not "{text}"; write {key}=1 or {key}=0')
            words += [flag] if text.lower() in _YES else []
        elif each and each.option.repeated_flag:
            words += [f"{each.flag}={item}" for item in text.split("+")]
        else:
            words.append(f"{flag}={text}")
    return words


def _how_to_parse(each: Declared) -> dict[str, Any]:
    explanation = each.help.replace("%", "%%")
    if each.type is bool:
        return {"action": "store_true", "help": explanation}
    if each.choices:
        return {"choices": each.choices, "help": explanation}
    how: dict[str, Any] = {"metavar": each.option.metavar, "help": explanation}
    if each.option.repeated_flag:
        how |= {"action": "append", "help": f"{explanation}; repeat the flag for each"}
    if typing.get_origin(each.type) is dict:
        how["type"] = functools.partial(_pair, each.option.metavar)
    elif each.type in (int, float) and not each.option.read:
        how["type"] = each.type
    return how


def _pair(metavar: str, text: str) -> tuple[str, str]:
    is_a_path = "FILE" in metavar  # which is likelier to hold a "=" than a node's name is
    key, _, value = text.partition("=") if is_a_path else text.rpartition("=")
    if not (key and value):
        raise argparse.ArgumentTypeError(f"{text!r} is not {metavar}")
    return key, value
