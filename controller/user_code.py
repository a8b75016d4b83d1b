"""Reads the Python that a user names as FILE.py:NAME, such as a relay or a policy. Only `load` runs any of it."""

import ast
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from slnc.controller.errors import InputError
from slnc.node_agent.protocol.user_code import SourceFile, UserCode, UserCodeError
from slnc.topologies.errors import TopologyError, suggestion
from slnc.topologies.text import read_text

_MOST_BYTES = 2**20  # of one file


class Reference(NamedTuple):
    path: Path
    name: str

    def __str__(self) -> str:
        return f"{self.path}:{self.name}"

    @classmethod
    def parse(cls, text: str) -> "Reference":
        """
        >>> Reference.parse("mine.py:liar").name
        'liar'
        """
        path, _, name = text.rpartition(":")
        if not (path and name.isidentifier()) or "\0" in path:
            raise InputError(f'name a file and a function in it, as in "mine.py:liar"; not "{text}"')
        return cls(Path(os.path.expanduser(path)), name)

    def read(self) -> UserCode:
        """With the files beside it that it imports, directly or not. Each is checked for its syntax."""
        main, tree = _parsed(self.path.absolute())
        defined = set(_names_bound(tree))
        if self.name not in defined and "*" not in defined:
            hint = suggestion(self.name, sorted(defined)) if defined else "it defines nothing"
            raise InputError(f'{self.path} has no "{self.name}"; {hint}')
        siblings: dict[str, SourceFile] = {}
        unread = list(_modules_imported(tree))
        while unread:
            name = unread.pop()
            path = self.path.absolute().with_name(f"{name}.py")
            if name not in siblings and path.is_file():
                siblings[name], tree = _parsed(path)
                unread += _modules_imported(tree)
        return UserCode(main, self.name, siblings)

    def files(self) -> list[Path]:
        """Its own, and then those that it imports from the same folder."""
        code = self.read()
        return list(dict.fromkeys(Path(file.path) for file in (code.main, *code.siblings.values())))


def load(reference: Reference) -> Callable[..., Any]:
    """Run the file in this process. If it fails, the `InputError` has the user's own traceback."""
    try:
        return reference.read().load()
    except UserCodeError as error:
        raise InputError(f"cannot load {reference}:\n{error}") from None


def _parsed(path: Path) -> tuple[SourceFile, ast.Module]:
    if path.is_file() and path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path} is larger than the limit of 1 MiB; let the code read its data from another file")
    try:
        text = read_text(path, _MOST_BYTES)
        return SourceFile(str(path), text), ast.parse(text, str(path))
    except TopologyError as error:
        raise InputError(f"{path}: {error}") from None
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}; mend it there") from None
    except (RecursionError, MemoryError):
        raise InputError(f"{path} is nested too deeply for Python; simplify it") from None


def _names_bound(node: ast.AST) -> Iterator[str]:
    """At the module's level."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield child.name
        elif isinstance(child, ast.alias):
            yield child.asname or child.name
        elif isinstance(child, ast.Name) and isinstance(child.ctx, ast.Store):
            yield child.id
        else:
            yield from _names_bound(child)


def _modules_imported(tree: ast.Module) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module
