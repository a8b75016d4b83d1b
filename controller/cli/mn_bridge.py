"""slnc's side of the `mn` plugin. Its arguments are the topology, and `mn`'s options as JSON.

It prints the hosts and links to build, reads back where they are, and holds the emulation on them
until its input ends. Each further line asks for the test of every mode.
"""

import json
import os
import sys
from argparse import Namespace

from slnc.controller.api import Emulation
from slnc.controller.backends.mininet.attach import inspect
from slnc.controller.backends.mininet.interfaces import host_names
from slnc.controller.cli import parser
from slnc.controller.cli.main import guarded
from slnc.controller.cli.output import progress_bar, warn
from slnc.controller.cli.planning import chosen_plan
from slnc.controller.emulation.registry import resolve_name
from slnc.controller.errors import InputError
from slnc.controller.files import new_log_dir
from slnc.controller.options import CodeOptions, EmulationOptions, TopologyOptions, as_flags, from_flags

_TEST_PACKETS = 50


def _main(given: Namespace) -> int:
    flags = as_flags(given.settings, TopologyOptions, CodeOptions, EmulationOptions)
    return _hold(parser.build().parse_args(["up", *flags, "--", given.topology]))


def _hold(arguments: Namespace) -> int:
    if arguments.mtu not in (None, 1500):
        raise InputError("under mn the links keep an MTU of 1500; use `slnc up --mtu` for another")
    if arguments.machines:
        raise InputError("mn builds on one machine; use `slnc up --machines` for several")
    name = resolve_name(arguments.name)
    with progress_bar() as progress:
        plan = chosen_plan(arguments, progress)
    hosts = host_names(plan.links)
    links = [(hosts[edge.tail], hosts[edge.head]) for edge in plan.links.edges]
    print(json.dumps({"name": name, "hosts": list(hosts.values()), "links": links}), flush=True)
    if not (line := sys.stdin.readline()):
        return 1
    log_dir = arguments.log_dir or new_log_dir(name)
    given = from_flags(arguments, EmulationOptions)
    given |= {"name": name, "log_dir": log_dir}
    built = json.loads(line)
    borrowed = inspect(built["hosts"], ([(host, interface, {}) for host, interface in ends] for ends in built["links"]))
    with Emulation._on_borrowed_hosts(borrowed, plan, **given) as emulation:
        for node, host in hosts.items():
            if host != node:
                warn(f'host {host} is "{node}"')
        warn(f"the agents are running; try `status`, `switch 1 1` and `send FILE`. Logs: {log_dir}")
        print("true", flush=True)
        for _ in sys.stdin:
            print(json.dumps(_every_mode_delivers(emulation)), flush=True)
    return 0


def _every_mode_delivers(emulation: Emulation) -> bool:
    passed = True
    for mode in emulation.plan.modes:
        emulation.switch(*mode)
        packets = [os.urandom(1 + 61 * number) for number in range(_TEST_PACKETS)]
        emulation.send(packets)
        results = []
        for sink in emulation.plan.links.sinks:
            received = list(map(bytes, emulation.receive(sink, len(packets), timeout=2)))
            passed &= received == packets
            results.append(f"{sink} {len(set(received) & set(packets))}/{len(packets)}")
        warn(f"mode {mode}: {', '.join(results)}")
    warn("every sink got every packet" if passed else "FAILED: a sink missed packets")
    return passed


if __name__ == "__main__":
    sys.exit(guarded(_main, Namespace(topology=sys.argv[1], settings=json.loads(sys.argv[2]))))
