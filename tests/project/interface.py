"""Lists what programs can rely on: names, arguments, flags and JSON keys. Run it to record a release.

python tests/project/interface.py > tests/data/interface.json
"""

import dataclasses
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import slnc.controller
import slnc.controller.core
import slnc.node_agent
import slnc.topologies
from slnc.controller.adversary.tap import Tap
from slnc.controller.cli import parser
from slnc.controller.core.exposure import Chance, Exposure
from slnc.controller.core.unions import Cover

# The members that the manual names. Those of `Emulation` are all public.
MEMBERS = {
    "Plan": "capacity construction modes seed topology code verify leakage summary export precoder leak "
    "scheme unit for_level links lanes exposed sets_heard leak_probability link_failures",
    "Network": "nodes edges source sinks capacity optimal field kernels wiretap to_networkx",
    "Edge": "id tail head bw loss delay jitter gemodel queue",
    "LinearCode": "kernels global_kernels transform truncate from_kernels",
    "Mode": "rate level",
    "SwitchEvent": "kind time rate level",
    "LinkEvent": "kind time edge up settings",
    "RestartEvent": "kind time node",
    "SuspectEvent": "kind time sink edges",
    "TapEvent": "kind time edges nodes listening",
    "SLNC": "lane lanes global_kernel",
    "Tap": "frames result stop",
    "Exposure": "combinations symbols",
    "Chance": "value error",
    "Cover": "sets outside",
}
RETURNED = (Tap, Exposure, Chance, Cover)  # users get these from calls, and never import them
SCENARIO = """
topology = "paper"
seconds = 0.5
traffic = { mbit = 1 }
events = [{ at = 0, tap = ["e1"] }]
expect = { delivered = 1 }
"""
COMMANDS = [
    "info paper",
    "info topohub:sndlib/geant",
    "info paper --wiretap nodes --compare",
    "plan paper --explain --failures --compare -o plan.json",
    "verify plan.json --leakage",
    "leak plan.json e1",
    "leak plan.json --chance 0.1",
    "export plan.json",
    "up plan.json --log-dir logs --pcap-dir pcap",
    "switch --level 0",
    "send plan.json",
    "replay pcap/e1.pcap",
    "link e1 --bw 100",
    "status",
    "down",
    "tap e1 --pcap-dir pcap --plan plan.json",
    "run scenario.toml",
]


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if not parameter.name.startswith("_"):
            where = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else place
            default = "required" if parameter.default is parameter.empty else parameter.default
            yield f"{name}({parameter.name}) {where} {getattr(default, '__name__', default)}"


def members(name, kind):
    present = dir(kind) + ([field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else [])
    public = MEMBERS.get(name, "").split()
    if name == "Emulation":
        public = ["__init__", *(member for member in present if not member.startswith("_"))]
    for member in filter(present.__contains__, public):
        yield f"{name}.{member}"
        if inspect.isroutine(value := getattr(kind, member, None)) and callable(value):
            yield from arguments(f"{name}.{member}", value)


def python_names():
    for package in (slnc.controller, slnc.controller.core, slnc.node_agent, slnc.topologies):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            value = getattr(package, name)
            yield from members(name, value) if inspect.isclass(value) else arguments(name, value)
    for kind in RETURNED:
        yield from members(kind.__name__, kind)


def flags():
    commands = parser.commands_of(parser.build())
    for command, options in commands.items():
        yield from (f"slnc {command} {flag}" for action in options._actions for flag in action.option_strings)


def keys(path, value):
    if isinstance(value, list):
        value = {"[]": value[0]} if value else {}
    for key, inner in value.items() if isinstance(value, dict) else ():
        if key != "waiting" and not path.endswith((".dropped", ".undelivered")):  # these depend on the moment
            yield f"{path}.{key}"
            yield from keys(f"{path}.{key}", inner)


def json_keys():
    program = [Path(sys.executable).with_name("slnc")]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "scenario.toml").write_text(SCENARIO)
        try:
            for command in COMMANDS:
                printed = subprocess.check_output([*program, *command.split(), "--json"], cwd=folder, timeout=60)
                yield from keys(command.split()[0], json.loads(printed))
        finally:
            subprocess.run([*program, "down"], capture_output=True, timeout=60)


if __name__ == "__main__":
    parts = {"python": python_names(), "flags": flags(), "json": json_keys()}
    print(json.dumps({name: sorted(set(entries)) for name, entries in parts.items()}, indent=0))
