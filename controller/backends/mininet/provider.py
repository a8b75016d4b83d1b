"""The Mininet back end in the user's process: its `Provider`.

It fits an emulation to its machines before it starts: where each node goes, and how large frames and rings can be.
Functions import what they need when they are called, so that `slnc down` never waits for NumPy.
"""

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import msgspec

from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.processes import as_its_root
from slnc.controller.backends.mininet.setup import Borrowed, Cluster, Probe, Setup
from slnc.controller.emulation.backend import Capture
from slnc.controller.emulation.client import Client, module_command
from slnc.controller.emulation.requests import TapSite
from slnc.controller.emulation.settings import Fit, Settings
from slnc.controller.errors import InputError
from slnc.controller.options import EmulationOptions
from slnc.controller.progress import Progress
from slnc.node_agent.linux.poller import is_readable
from slnc.node_agent.linux.process import pidfd_open

if TYPE_CHECKING:
    from subprocess import Popen

    from slnc.controller.backends.mininet.cluster.placement import Choice
    from slnc.controller.core.plan import Plan

HAS_VIRTUAL_TIME = False
_CONTROLLER = module_command("slnc.controller.backends.mininet")
_EXIT_SECONDS = 20.0


def check_size(plan: "Plan", options: EmulationOptions) -> None:
    if not options.machines:
        _window_on_this_machine(plan, options)


def check_machine(options: EmulationOptions) -> None:
    preflight.require_programs()
    if not options.machines:
        preflight.require_namespaces()


def fit(plan: "Plan", options: EmulationOptions, progress: Progress) -> Fit:
    from slnc.controller.backends.mininet.cluster.placement import Choice

    if choice := Choice.of(options.machines, options.ssh_config, options.pins):
        return _fit_to_a_cluster(plan, options, choice, progress)
    window = _window_on_this_machine(plan, options)
    check_machine(options)
    return Fit(options.mtu, window, [*preflight.isolation(), *_CONTROLLER])


def fit_to_borrowed_hosts(plan: "Plan", options: EmulationOptions, borrowed: Borrowed) -> Fit:
    if options.machines:
        raise InputError("your own Mininet is on one machine; leave the machines out, or use `slnc up --machines`")
    window = _window_on_this_machine(plan, options)
    preflight.require_programs()
    return Fit(options.mtu, window, _CONTROLLER, msgspec.to_builtins(Setup(borrowed=borrowed)))


def wait_for_the_end(controller_pid: int, log_dir: str) -> None:
    with contextlib.suppress(ProcessLookupError), open(pidfd_open(controller_pid), "rb") as exited:
        is_readable(exited.fileno(), _EXIT_SECONDS)


def clean_up(settings: Settings) -> None:
    from slnc.controller.backends.mininet import attach

    if borrowed := msgspec.convert(settings.fit.setup, Setup).borrowed:
        attach.restore(borrowed)


def popen(client: Client, node: str, command: Sequence[str], **options: Any) -> "Popen[Any]":
    from slnc.controller.backends.mininet import programs

    return programs.popen(client, node, command, **options)


def as_a_tap(site: TapSite, command: list[str]) -> list[str]:
    """In a cluster, only its process on each machine needs privileges."""
    first, *_ = msgspec.convert(site.probes, list[Probe])
    return command if first.login else as_its_root(first.host_pid, command)


def open_capture(site: TapSite, frame_bytes: int) -> Capture:
    from slnc.controller.backends.mininet.capture import LocalCapture
    from slnc.controller.backends.mininet.cluster.capture import ClusterCapture

    probes = dict(enumerate(msgspec.convert(site.probes, list[Probe])))
    return ClusterCapture(probes, frame_bytes) if probes[0].login else LocalCapture(probes, frame_bytes)


def _window_on_this_machine(plan: "Plan", options: EmulationOptions) -> int:
    from slnc.controller.backends.mininet import memory

    code = memory.checked_format(plan, options.mtu, options.repair)
    return memory.fitting_window(plan.code.network, code, options.ports, options.memory, memory.free_memory())


def _fit_to_a_cluster(plan: "Plan", options: EmulationOptions, choice: "Choice", progress: Progress) -> Fit:
    """The MTU may shrink, as VXLAN takes some of the machines' own. The controller needs the real network, for ssh."""
    from slnc.controller.backends.mininet import memory
    from slnc.controller.backends.mininet.cluster.placement import nodes_by_machine
    from slnc.controller.backends.mininet.cluster.preflight import check_machines

    memory.checked_format(plan, options.mtu, options.repair)
    network, placement = plan.code.network, choice.placement(plan, options.pins)
    progress("reaching the machines", 0, 1)
    found = check_machines(choice, options.mtu, to_the_end=False)
    found.require()
    preflight.require_programs()

    placed = nodes_by_machine(placement)
    facts = {name: found.facts[name] for name in choice.names if name in placed}
    no_tun = (f"{each.tun_failure} on {name}" for name, each in facts.items() if each.tun_failure)
    cluster = Cluster({name: found.logins[name] for name in facts}, found.addresses, placement, next(no_tun, None))
    code = memory.checked_format(plan, found.mtu, options.repair)

    def window_on(machine: str) -> int:
        share = memory.Share.of(network, placed[machine], where=f" on {machine}")
        return memory.fitting_window(network, code, options.ports, options.memory, facts[machine].free_bytes, share)

    return Fit(found.mtu, min(map(window_on, facts)), _CONTROLLER, msgspec.to_builtins(Setup(cluster=cluster)))
