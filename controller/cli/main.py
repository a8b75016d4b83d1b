"""The `slnc` program. Exit status: 0 done, 1 failed, 2 bad usage or input."""

import importlib
import io
import os
import signal
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence

from slnc.controller.cli import parser
from slnc.controller.cli.output import say, warn
from slnc.controller.errors import EmulationError, InputError, VerificationError

_OTHER_WORDS = {"start": "up", "stop": "down", "help": "--help", "version": "--version"}


def main(argv: Sequence[str] | None = None) -> int:
    root = parser.build()
    if "_ARGCOMPLETE" in os.environ:
        import argcomplete

        argcomplete.autocomplete(root)
    words = list(sys.argv[1:] if argv is None else argv)
    commands = parser.commands_of(root)
    if words and not words[0].startswith("-") and words[0] not in commands:
        warn(f"{words[0]!r} is not a command; {_nearest(words[0], commands)}")
        return 2
    # argparse loses a program's own "--", and trips over options between NODE and the program.
    split = words.index("--") if words[:1] == ["exec"] and "--" in words else len(words)
    arguments, extra = root.parse_known_args(words[:split])
    if words[:1] in (["tap"], ["leak"]) and not any(
        word.startswith("-") for word in extra
    ):  # edges on both sides of an option
        arguments.edges, extra = [*arguments.edges, *extra], []
    if extra:
        hint = "put -- before the program" if words[0] == "exec" else parser.way_out(commands.get(words[0], root))
        warn(f"unrecognized arguments: {' '.join(extra)}; {hint}")
        return 2
    if words[split:]:
        arguments.program += words[split + 1 :]
    if arguments.version:
        from importlib.metadata import version

        say(f"slnc {version('slnc')}")
        return 0
    if "handler" not in arguments:
        root.print_help(sys.stderr)
        return 2
    module, function = arguments.handler
    return guarded(
        lambda given: getattr(importlib.import_module(f".{module}", __package__), function)(given), arguments
    )


def _nearest(word: str, commands: Collection[str]) -> str:
    import difflib

    meant = _OTHER_WORDS.get(word) or next(iter(difflib.get_close_matches(word, commands)), None)
    return f"did you mean `slnc {meant}`?" if meant else "`slnc --help` lists them"


def guarded(command: Callable[[Namespace], int], arguments: Namespace) -> int:
    """Run a command, and turn each expected error into one message and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    warnings.showwarning = lambda message, *_, **__: warn(f"warning: {message}")
    warnings.filterwarnings("ignore", "the capacity is 1")  # planning says so, with the bottleneck
    try:
        return command(arguments)
    except KeyboardInterrupt as interrupt:
        warn("; ".join(["interrupted", *getattr(interrupt, "__notes__", [])]))
        return 128 + signal.SIGINT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 128 + signal.SIGPIPE
    except (EmulationError, VerificationError, OSError) as error:
        warn(error)
        return 1
    except ValueError as error:
        from slnc.topologies import TopologyError

        if not isinstance(error, InputError | TopologyError):
            raise
        warn(error)
        return 2
