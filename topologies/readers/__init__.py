"""Pick the reader for a topology. A reader turns text into a `Graph`; it runs and fetches nothing.

The one exception is a Mininet custom file, which is a program and is recognised by ".py" alone.
"""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import TopologyError, suggestion
from ..generators import BUILT_INS, generate
from ..graph import Graph
from ..text import read_text
from . import dot, edge_list, gml, graphml, native, node_link, objects

CUSTOM_FILE = r"(.+\.py)(?::(.+))?"

_BY_SUFFIX: dict[str, Callable[[str], Graph]] = {
    ".toml": native.parse,
    ".gml": gml.parse,
    ".graphml": graphml.parse,
    ".json": node_link.parse,
    ".dot": dot.parse,
    ".gv": dot.parse,
    ".csv": edge_list.parse,
    ".tsv": edge_list.parse,
}
_BY_CONTENT = (
    (r"\A\s*<", graphml.parse),
    (r"\A\s*\{", node_link.parse),
    (r"(?mi)(^|\*/)[ \t]*(strict\s+)?(di)?graph\b[^\[{\n]*\n?[ \t]*\{", dot.parse),
    (r"(?m)^[ \t]*graph\s*\[", gml.parse),
    (r"(?m)^[ \t]*edges[ \t]*=", native.parse),
    (r"", edge_list.parse),
)


def read(topology: Any) -> Graph:
    if not isinstance(topology, str | os.PathLike):
        return objects.convert(topology)
    spelling = os.fspath(topology)
    try:
        return _read_named(spelling)
    except TopologyError as error:
        raise TopologyError(f"{spelling}: {error}") from None


def _read_named(spelling: str) -> Graph:
    if spelling.startswith("topohub:"):
        return node_link.from_topohub(spelling.removeprefix("topohub:"))
    if spelling.split(",")[0] in BUILT_INS and not os.path.isfile(spelling):
        return generate(spelling)
    if custom := re.fullmatch(CUSTOM_FILE, spelling):
        return objects.from_custom_file(Path(custom[1]), custom[2])
    if not os.path.exists(spelling):
        usages = [usage for _, usage in BUILT_INS.values()]
        raise TopologyError(f"no such file or built-in network; {suggestion(spelling, usages)}")
    path = Path(spelling)
    text = read_text(path)
    by_content = (parse for pattern, parse in _BY_CONTENT if re.search(pattern, text[:8192]))
    return (_BY_SUFFIX.get(path.suffix.lower()) or next(by_content))(text)
