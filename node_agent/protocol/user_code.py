"""A user's own Python, as it travels to the process that runs it.

It travels as text, so that it runs alike on every machine of a cluster, and an edit changes no running emulation.
Each `load` makes modules of its own, so that two nodes share no state, even inside the simulator's one process.
"""

import builtins
import itertools
import linecache
import sys
import traceback
import types
from collections.abc import Callable
from typing import Any

from msgspec import Struct

_LOADS = itertools.count(1)


class SourceFile(Struct, frozen=True):
    path: str
    text: str


class UserCodeError(Exception):
    """The message is for the user, with their own part of the traceback."""


class UserCode(Struct, frozen=True):
    """The callable `name` in the file `main`. `siblings` are the files beside it that it imports, by module name."""

    main: SourceFile
    name: str
    siblings: dict[str, SourceFile] = {}

    def __str__(self) -> str:
        return f"{self.main.path}:{self.name}"

    def load(self) -> Callable[..., Any]:
        """Run the file, and return the callable. Raises `UserCodeError`."""
        try:
            module = _Importer(self.siblings).run(self.main)
        except (Exception, SystemExit) as error:
            raise UserCodeError(self.traceback_of(error)) from None
        found = getattr(module, self.name, None)
        if isinstance(found, type):
            raise UserCodeError(f"{self} is a class; add a line such as `mine = {self.name}()`, and name that")
        if not callable(found):
            raise UserCodeError(f"{self} cannot be called; name a function, or an object with __call__")
        return found

    def traceback_of(self, error: BaseException) -> str:
        """From the user's first line on, without slnc's own calls."""
        paths = {file.path for file in (self.main, *self.siblings.values())}
        report = traceback.TracebackException.from_exception(error)
        from_the_first = itertools.dropwhile(lambda frame: frame.filename not in paths, report.stack)
        report.stack[:] = [frame for frame in from_the_first if frame.filename != __file__]
        return "".join(report.format()).rstrip()


class _Importer:
    """Serves the `import` statements of one load."""

    def __init__(self, siblings: dict[str, SourceFile]) -> None:
        self._siblings = siblings
        self._modules: dict[str, types.ModuleType] = {}

    def run(self, file: SourceFile) -> types.ModuleType:
        if file.path not in self._modules:
            module = self._modules[file.path] = types.ModuleType(f"slnc_user_{next(_LOADS)}")
            vars(module).update(__file__=file.path, __builtins__=vars(builtins) | {"__import__": self._import})
            sys.modules[module.__name__] = module  # where dataclasses and pickle look for it
            # Tracebacks then show the lines that ran, also on a machine that lacks the file.
            linecache.cache[file.path] = len(file.text), None, file.text.splitlines(keepends=True), file.path
            exec(compile(file.text, file.path, "exec"), vars(module))
        return self._modules[file.path]

    def _import(self, name: str, *arguments: Any, **keywords: Any) -> types.ModuleType:
        if name in self._siblings:
            return self.run(self._siblings[name])
        return builtins.__import__(name, *arguments, **keywords)
