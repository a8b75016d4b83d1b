"""The dry run of a Mininet script: a process in which the script runs against `stubs`.

Its argument is a JSON file that holds the request, and that it overwrites with the result.
"""

import functools
import inspect
import io
import json
import logging
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from mininet.log import lg
from mininet.topo import Topo
from mininet.util import splitArgs

from slnc.topologies.errors import TopologyError, listing, suggestion
from slnc.topologies.readers.emulators import containers
from slnc.topologies.readers.emulators.stubs import NetworkBuiltError, Recording, add_topo, install

_AS_A_LIBRARY = "mininet_custom"
_PYTHON_2 = re.compile(
    r"""^\s*(?:.*:\s*)?print[ \t]+[^\s(=]|^\s*except\s+[\w.]+\s*,\s*\w+\s*:|^\s*exec\s+["']|<>""", re.M
)
_GIVE_ARGUMENTS = 'if it needs arguments, give them as in --script-args="3 --bw 10"'
_OTHER_EMULATORS = {"mn_wifi": "Mininet-WiFi", "minindn": "Mini-NDN", "ipmininet": "IPMininet", "p4utils": "P4-Utils"}
_OTHER_EMULATORS |= {"MaxiNet": "MaxiNet", "mnoptical": "Mininet-Optical", "ns": "ns-3", "Kathara": "Kathará"}
_TOPO_OPTIONS = ("hopts", "sopts", "lopts")
_KEPT_BYTES, _SHOWN_CHARACTERS = 2000, 300


class _LastOutput(io.RawIOBase):
    """The end of what the script prints, which may say why it stopped."""

    def __init__(self) -> None:
        self._kept = b""

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 1

    def write(self, output: Any) -> int:
        self._kept = (self._kept + bytes(output))[-_KEPT_BYTES:]
        return len(output)

    def last_lines(self) -> str:
        lines = [line.strip() for line in self._kept.decode(errors="replace").splitlines() if line.strip()]
        return " / ".join(lines[-3:])[-_SHOWN_CHARACTERS:]


class _NoNetworkError(Exception):
    """The script ran to its end."""


class _Script:
    def __init__(self, path: str, text: str, recording: Recording) -> None:
        self._path, self._text, self._recording = path, text, recording

    def build(self, spelling: str | None) -> None:
        """Its `topos` come first, then what it builds when it is run, and then its only `Topo` class."""
        names = self._run(_AS_A_LIBRARY)
        factories = names.get("topos") or _topo_classes(names)
        may_be_a_program = spelling is None and (not names.get("topos") or len(sys.argv) > 1)
        if may_be_a_program and (self._recording.links or self._builds_as_a_program(factories)):
            return
        if spelling is None and len(sys.argv) > 1 and factories and not re.search("argv|argparse", self._text):
            raise TopologyError(f"it reads no --script-args; give a topology its arguments as {self._path}:NAME,ARGS")
        if not factories and spelling is None:
            raise _NoNetworkError
        if spelling is None and len(factories) > 1:
            raise TopologyError(f"it defines {listing(factories)}; pick one with {self._path}:NAME")
        name, arguments, options = splitArgs(spelling or next(iter(factories)))
        factory = factories.get(name, names.get(name))
        if not callable(factory):
            raise TopologyError(f'it has no topology "{name}"; {suggestion(name, factories or _functions(names))}')
        self._check_arguments(name, factory, arguments, options)
        self._recording.forget_the_network()
        built = factory(*arguments, **options)
        if isinstance(built, Topo) and not self._recording.links:
            add_topo(self._recording, built)

    def _check_arguments(self, name: str, factory: Any, arguments: list[object], options: dict[str, object]) -> None:
        """A `Topo` hands its arguments on to its `build`."""
        is_built = getattr(factory, "__init__", None) is Topo.__init__
        try:
            signature = inspect.signature(functools.partial(factory.build, None) if is_built else factory)
        except (TypeError, ValueError):
            return
        try:
            signature.bind(*arguments, **{key: options[key] for key in options if key not in _TOPO_OPTIONS})
        except TypeError as error:
            raise TopologyError(f"{name}{signature}: {error}; give arguments as {self._path}:{name},ARGS") from None

    def _builds_as_a_program(self, factories: dict[str, object]) -> bool:
        try:
            if "__main__" in self._text:
                self._run("__main__")
        except (Exception, SystemExit):
            if self._recording.links or not factories or len(sys.argv) > 1:
                raise
            self._recording.note(f"it stops when it is run, so its Topo class was read by itself; {_GIVE_ARGUMENTS}")
        return bool(self._recording.links)

    def _run(self, run_name: str) -> dict[str, Any]:
        names = {"__name__": run_name, "__file__": self._path}
        try:
            exec(compile(self._text, self._path, "exec"), names)
        except NetworkBuiltError:
            pass
        except SystemExit as leaving:
            if leaving.code or not self._recording.links:
                raise
        return names


def _topo_classes(names: dict[str, object]) -> dict[str, Any]:
    classes = {name: value for name, value in names.items() if isinstance(value, type) and issubclass(value, Topo)}
    return {name: value for name, value in classes.items() if value.__module__ == _AS_A_LIBRARY}


def _functions(names: dict[str, object]) -> list[str]:
    return [name for name, value in names.items() if getattr(value, "__module__", None) == _AS_A_LIBRARY]


def _explained(error: BaseException, path: str, text: str, printed: str) -> str:
    if isinstance(error, TopologyError):
        return str(error)
    if isinstance(error, SystemExit | _NoNetworkError):
        return _why_it_ended(error, text, printed)
    if isinstance(error, ModuleNotFoundError) and (other := _OTHER_EMULATORS.get(str(error.name).partition(".")[0])):
        return f"it is a script for {other}, which slnc does not read; write its links as a table, or as a Mininet Topo"
    if isinstance(error, TabError):
        return f"line {error.lineno} mixes tabs and spaces, as only Python 2 allows; convert it with `expand -t 8`"
    if _is_python_2(error, path, text):
        culprit = getattr(error, "filename", None) or path
        return f"{Path(culprit).name} is Python 2; convert it with `2to3 -w`, or `python -m fissix -w` from Python 3.13"
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    where = f" at line {lines[-1]}" if lines else ""
    return f"running it failed{where} with {type(error).__name__}: {error}{_hint(error, text)}"


def _why_it_ended(error: SystemExit | _NoNetworkError, text: str, printed: str) -> str:
    message = error.code if isinstance(error, SystemExit) and isinstance(error.code, str) else printed
    saying = f', saying "{message[:_SHOWN_CHARACTERS]}"' if message else ""
    if isinstance(error, SystemExit) or "argv" in text:
        return f"it ended before it had built a network{saying}; {_GIVE_ARGUMENTS}"
    return f'it builds no network{saying}; add topos = {{"mine": MyTopo}}, or name a function as FILE:NAME'


def _hint(error: BaseException, text: str) -> str:
    if isinstance(error, TypeError) and "'float' object" in str(error):
        return "; if it is Python 2, its / between whole numbers must become //"
    if isinstance(error, IndexError | ValueError) and "argv" in text:
        return f"; {_GIVE_ARGUMENTS}"
    if isinstance(error, EOFError):
        return "; it gets no input, so put the answer into the script"
    if isinstance(error, ModuleNotFoundError):
        return "; install that beside slnc, or remove the import if the network does not need it"
    return ""


def _is_python_2(error: BaseException, path: str, text: str) -> bool:
    if isinstance(error, SyntaxError):
        culprit = text if error.filename == path else error.text or ""
        return bool(_PYTHON_2.search(culprit))
    return isinstance(error, NameError) and error.name in ("xrange", "raw_input", "unicode", "execfile")


def _plain(options: dict[Any, object], depth: int = 0) -> dict[str, object]:
    """As JSON can hold them. Any other value, such as one of NumPy's numbers, becomes text."""
    plain: dict[str, object] = {}
    for key, value in options.items():
        if isinstance(value, dict) and depth < 2:
            plain[str(key)] = _plain(value, depth + 1)
        elif value is not None:
            plain[str(key)] = value if isinstance(value, str | int | float) else str(value)[:_SHOWN_CHARACTERS]
    return plain


def _keep_the_last_output() -> _LastOutput:
    output = _LastOutput()
    sys.stdout = sys.stderr = io.TextIOWrapper(output, "utf-8", "replace", write_through=True)
    for handler in lg.handlers:
        if isinstance(handler, logging.StreamHandler):
            handler.setStream(sys.stdout)
    return output


def main(exchange: Path) -> None:
    request, recording = json.loads(exchange.read_text()), Recording()
    path, text = request["path"], request["text"]
    sys.path[:] = [str(Path(path).resolve().parent), *request["search_path"]]
    sys.argv[:] = [path, *request["arguments"]]
    output = _keep_the_last_output()
    install(recording)
    containers.install()
    try:
        _Script(path, text, recording).build(request["spelling"])
        result: dict[str, object] = {}
    except NetworkBuiltError:
        result = {}
    except (Exception, SystemExit) as error:
        result = {"error": _explained(error, path, text, output.last_lines())}
    result = result or {
        "nodes": {name: _plain(options) for name, options in recording.nodes.items()},
        "links": [(link.one, link.other, _plain(link.options)) for link in recording.links],
        "notes": list(recording.notes),
        "unread": recording.unread.names(),
    }
    exchange.write_text(json.dumps(result))
    os._exit(0)  # before the script's own threads and exit handlers


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
