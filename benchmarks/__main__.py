"""python -m benchmarks [SECTION...]: measure, and print each figure beside its target."""

import argparse
import importlib
from pathlib import Path

SECTIONS = (
    "reading",
    "planning",
    "zoo",
    "kernel",
    "lifecycle",
    "scale",
    "throughput",
    "packets",
    "latency",
    "links",
    "lanes",
    "schemes",
    "simulator",
    "rekeying",
    "cluster",
    "view",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
parser.add_argument("--zoo", type=Path, metavar="FOLDER", help="the Topology Zoo's GML files, for the section zoo")
arguments = parser.parse_args()
chosen = arguments.sections or SECTIONS
if arguments.zoo and not any(arguments.zoo.glob("*.gml")):
    parser.error(f"{arguments.zoo} holds no .gml file; give the folder into which the Zoo's archive was unpacked")
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
for section in chosen:
    print(f"\n## {section}", flush=True)
    importlib.import_module(f"benchmarks.{section}").main(*[arguments.zoo] if section == "zoo" else [])
