"""A Mininet script. It is a program, so it runs: in a process of its own, where Mininet only takes notes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from slnc.topologies.errors import TopologyError
from slnc.topologies.graph import Graph, GraphBuilder
from slnc.topologies.readers.emulators.mininet_topo import add_link
from slnc.topologies.text import read_text

_SECONDS = 60


def read_script(path: Path, spelling: str | None) -> Graph:
    """`spelling` is NAME,ARGS: one of its `topos`, a `Topo` class, or a function that builds a network."""
    order = {"path": str(path), "text": read_text(path), "spelling": spelling, "search_path": list(map(str, sys.path))}
    with tempfile.TemporaryDirectory(prefix="slnc-script-") as folder:
        exchange = Path(folder, "exchange.json")
        exchange.write_text(json.dumps(order))
        command = [sys.executable, "-P", "-B", "-m", f"{__package__}.rehearsal", str(exchange)]
        silent = subprocess.DEVNULL
        try:
            subprocess.run(command, stdin=silent, stdout=silent, stderr=silent, timeout=_SECONDS, check=False)
        except subprocess.TimeoutExpired:
            raise TopologyError(f"it had built no network after {_SECONDS} s; put it in a Topo class") from None
        result = json.loads(exchange.read_text())
    if "links" not in result:
        raise TopologyError(result.get("error", "it ended Python before it had built a network"))
    builder = GraphBuilder()
    for name, options in result["nodes"].items():
        builder.node(name, options)
    for link in result["links"]:
        add_link(builder, *link)
    for note in result["notes"]:
        builder.note(note)
    return builder.build()
