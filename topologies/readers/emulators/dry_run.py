"""The dry run of a Mininet script: a process in which the script runs against `stubs`.

Its argument is a JSON file that holds the request, and that it overwrites with the result.
"""

import json
import os
import re
import sys
import traceback
from pathlib import Path
from typing import Any

from mininet.topo import Topo
from mininet.util import splitArgs

from slnc.topologies.errors import TopologyError, listing, suggestion
from slnc.topologies.readers.emulators.stubs import NetworkBuiltError, Recording, add_topo, install

_AS_A_LIBRARY = "mininet_custom"
_PYTHON_2 = re.compile(
    r"""^\s*(?:.*:\s*)?print[ \t]+[^\s(=]|^\s*except\s+[\w.]+\s*,\s*\w+\s*:|^\s*exec\s+["']|<>""", re.M
)


class _Script:
    def __init__(self, path: str, text: str, recording: Recording) -> None:
        self._path, self._text, self._recording = path, text, recording

    def build(self, spelling: str | None) -> None:
        """Its `topos` come first, then what it builds when it is run, and then its only `Topo` class."""
        names = self._run(_AS_A_LIBRARY)
        factories = names.get("topos") or _topo_classes(names)
        if (
            spelling is None
            and not names.get("topos")
            and (self._recording.links or self._builds_as_a_program(factories))
        ):
            return
        if not factories and spelling is None:
            raise TopologyError('it builds no network; add topos = {"mine": MyTopo}, or name a function as FILE:NAME')
        if spelling is None and len(factories) > 1:
            raise TopologyError(f"it defines {listing(factories)}; pick one with {self._path}:NAME")
        name, arguments, options = splitArgs(spelling or next(iter(factories)))
        factory = factories.get(name, names.get(name))
        if not callable(factory):
            raise TopologyError(f'it has no topology "{name}"; {suggestion(name, factories or _functions(names))}')
        self._recording.nodes.clear()
        self._recording.links.clear()
        built = factory(*arguments, **options)
        if isinstance(built, Topo) and not self._recording.links:
            add_topo(self._recording, built)

    def _builds_as_a_program(self, factories: dict[str, object]) -> bool:
        try:
            if "__main__" in self._text:
                self._run("__main__")
        except (Exception, SystemExit):
            if self._recording.links or not factories:
                raise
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


def _explained(error: BaseException, path: str, text: str) -> str:
    if isinstance(error, TopologyError):
        return str(error)
    if isinstance(error, TabError):
        return f"line {error.lineno} mixes tabs and spaces, as only Python 2 allows; convert it with `expand -t 8`"
    if _is_python_2(error, path, text):
        culprit = getattr(error, "filename", None) or path
        return f"{Path(culprit).name} is Python 2; convert it with `2to3 -w`, or `python -m fissix -w` from Python 3.13"
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
    where = f" at line {lines[-1]}" if lines else ""
    divides = isinstance(error, TypeError) and "'float' object" in str(error)
    hint = "; if it is Python 2, its / between whole numbers must become //" if divides else ""
    return f"running it failed{where} with {type(error).__name__}: {error}{hint}"


def _is_python_2(error: BaseException, path: str, text: str) -> bool:
    if isinstance(error, SyntaxError):
        culprit = text if error.filename == path else error.text or ""
        return bool(_PYTHON_2.search(culprit))
    return isinstance(error, NameError) and error.name in ("xrange", "raw_input", "unicode", "execfile")


def _plain(options: dict[str, object]) -> dict[str, object]:
    """What JSON can hold of them."""
    simple = {str(key): value for key, value in options.items() if isinstance(value, str | int | float | dict)}
    return {key: _plain(value) if isinstance(value, dict) else value for key, value in simple.items()}


def main(exchange: Path) -> None:
    request, recording = json.loads(exchange.read_text()), Recording()
    path, text = request["path"], request["text"]
    sys.path[:] = [str(Path(path).resolve().parent), *request["search_path"]]
    sys.argv[:] = [path]
    install(recording)
    try:
        _Script(path, text, recording).build(request["spelling"])
        result: dict[str, object] = {}
    except NetworkBuiltError:
        result = {}
    except (Exception, SystemExit) as error:
        result = {"error": _explained(error, path, text)}
    result = result or {
        "nodes": {name: _plain(options) for name, options in recording.nodes.items()},
        "links": [(link.one, link.other, _plain(link.options)) for link in recording.links],
        "notes": list(recording.notes),
    }
    exchange.write_text(json.dumps(result))
    os._exit(0)  # before the script's own threads and exit handlers


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
