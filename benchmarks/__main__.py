"""python -m benchmarks [SECTION...]: measure, and print each figure beside its target."""

import argparse
import importlib

SECTIONS = (
    "reading",
    "planning",
    "kernel",
    "lifecycle",
    "scale",
    "throughput",
    "packets",
    "latency",
    "links",
    "simulator",
    "rekeying",
    "cluster",
    "view",
)

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (default: all)")
chosen = parser.parse_args().sections or SECTIONS
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}; choose from {', '.join(SECTIONS)}")
for section in chosen:
    print(f"\n## {section}", flush=True)
    importlib.import_module(f"benchmarks.{section}").main()
