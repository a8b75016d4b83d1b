"""Starts the controller's process, after setting aside what an earlier emulation left in the folders."""

import contextlib
import os
import shutil
import signal
import tempfile
import warnings
import weakref
from collections.abc import Mapping
from pathlib import Path

from slnc.algebra.mode import Mode
from slnc.controller.core.plan import Plan
from slnc.controller.emulation import registry
from slnc.controller.emulation.backend import Provider
from slnc.controller.emulation.client import Child
from slnc.controller.emulation.requests import Detach, Start
from slnc.controller.emulation.settings import Fit, Settings, reverse_captures
from slnc.controller.errors import EmulationError, InputError
from slnc.controller.files import locked, make_folder
from slnc.controller.options import EmulationOptions
from slnc.controller.plans.plan_file import save_plan, to_document
from slnc.controller.progress import Progress
from slnc.controller.user_code import Reference
from slnc.controller.wording import lower_level_warning
from slnc.node_agent.protocol.user_code import UserCode
from slnc.node_agent.storage.paths import set_aside
from slnc.node_agent.storage.pcap import ETHERNET, PcapFile
from slnc.topologies.errors import listing

_RUN_FILES = ("timeline.jsonl", "taps.jsonl", "run.json", "report.html", "figures", "tables")
_WARN_AT = 5  # the frame of the user's own call of Emulation


class Controller:
    """The controller's process, as the one who started it holds it. Temporary logs go when it has ended well."""

    def __init__(self, plan: Plan, settings: Settings, provider: Provider, progress: Progress) -> None:
        """Returns when the emulation is ready."""
        self._settings, self._provider = settings, provider
        self._remove_logs = weakref.finalize(self, _remove, None if settings.options.log_dir else settings.log_dir)
        try:
            self._process = _launch(plan, settings, progress)
        except BaseException:
            self._remove_logs()
            raise
        if settings.options.background:
            self._process.call(Detach())
            self._process.hang_up()

    def close(self) -> None:
        """Wait for it to end. Raises `EmulationError` if it was killed or crashed."""
        self._process.close()
        status, settings = self._process.status, self._settings
        if not status:
            self._remove_logs()
            return
        self._remove_logs.detach()
        self._provider.clean_up(settings)
        number = -status if status < 0 else status - 128
        how = f"was ended by {signal.Signals(number).name}" if number in set(signal.Signals) else "crashed"
        raise EmulationError(
            f'the controller of "{settings.name}" {how}, so the emulation stopped early; '
            f"its logs are in {settings.log_dir}"
        )


def first_mode(plan: Plan, options: EmulationOptions) -> Mode:
    if (options.rate, options.level) != (None, None):
        mode = plan.region.resolve(options.rate, options.level)
        if warning := lower_level_warning(mode, plan.region.held(mode).level):
            warnings.warn(warning, stacklevel=_WARN_AT)
        return mode
    if plan.capacity == 1:
        warnings.warn("the capacity is 1, so the mode is (1, 0) and nothing is secret", stacklevel=_WARN_AT)
    elif plan.region.default.level == 0:
        warnings.warn("this code has no mode above level 0, so nothing is secret", stacklevel=_WARN_AT)
    return plan.region.default


def user_relays(plan: Plan, relays: Mapping[str, str] | None) -> dict[str, UserCode]:
    """By node. Their files are read and checked, and not run."""
    found: dict[str, UserCode] = {}
    for wanted, reference in (relays or {}).items():
        node = plan.names.node(wanted)
        if node == plan.links.source or not plan.links.outgoing[node]:
            forwarding = [name for name, edges in plan.links.outgoing.items() if edges and name != plan.links.source]
            way_out = f"choose from {listing(forwarding)}" if forwarding else "this plan has none"
            raise InputError(
                f'"{node}" is a {plan.links.role(node)}, and only a node that forwards can run a relay; {way_out}'
            )
        if node in found:
            raise InputError(f'"{node}" is given two relays; leave one out')
        found[node] = Reference.parse(reference).read()
    return found


def settings_for(
    plan: Plan, options: EmulationOptions, fit: Fit, name: str, mode: Mode, relays: dict[str, UserCode]
) -> Settings:
    """This makes the temporary log folder, if there is to be one."""
    return Settings(
        options=options,
        fit=fit,
        name=name,
        mode=mode,
        seed=plan.seed if options.seed is None else options.seed,
        log_dir=os.path.abspath(options.log_dir or tempfile.mkdtemp(prefix="slnc-logs-")),
        pcap_dir=options.pcap_dir and os.path.abspath(options.pcap_dir),
        relays=relays,
    )


def _remove(folder: str | None) -> None:
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


def _launch(plan: Plan, settings: Settings, progress: Progress) -> Child:
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(registry.sweep)
        controller = _start_controller(plan, settings)
        on_failure.callback(controller.close)
        try:
            controller.call(Start(dict(to_document(plan)), settings), progress)
        except EOFError:
            log = Path(settings.log_dir, "controller.log").read_text(errors="replace")
            last_words = log.strip().rpartition("\n")[2] or "no message"
            raise EmulationError(f"the controller did not start ({last_words}); `slnc doctor` may say why") from None
        on_failure.pop_all()
    return controller


def _start_controller(plan: Plan, settings: Settings) -> Child:
    with registry.claim(settings.name) as listener, contextlib.ExitStack() as locks:
        folders = {make_folder(path).resolve() for path in (settings.log_dir, settings.pcap_dir) if path}
        # The controller inherits the locks, and they go when it does.
        held = [listener.fileno(), *(locks.enter_context(locked(folder)) for folder in folders)]
        with _prepare_folders(plan, settings).open("ab") as log:
            return Child("the controller", [*settings.fit.command, *map(str, held)], stderr=log, pass_fds=held)


def _prepare_folders(plan: Plan, settings: Settings) -> Path:
    """Set aside what an earlier emulation left there, and return the path for the controller's errors."""
    network, log_dir = plan.links, make_folder(settings.log_dir)
    folders = [make_folder(settings.sink_folder(sink)) for sink in network.sinks]
    packet_logs = [folder / "packets.pcap" for folder in folders]
    captures = list(settings.capture_paths(network))
    if settings.pcap_dir:
        make_folder(reverse_captures(settings.pcap_dir))
    earlier = [log_dir / name for name in ("plan.json", "events.jsonl", "controller.log", *_RUN_FILES)]
    earlier += [path for folder in folders for path in (folder / "log.jsonl", *folder.glob("packets-*.pcap"))]
    try:
        for path in [*earlier, *packet_logs, *captures]:
            set_aside(path)
        for path in [*packet_logs, *captures]:
            pcap = PcapFile(path, ETHERNET, is_unfinished=path not in packet_logs)
            with contextlib.closing(pcap.file):
                pcap.write([])  # raises if there was no room for its header
        path = log_dir / "controller.log"
        path.touch()
    except OSError as error:
        what, flag = ("captures", "--pcap-dir") if path in captures else ("logs", "--log-dir")
        raise InputError(f"cannot write the {what} in {path.parent}: {error.strerror}; pick another {flag}") from None
    save_plan(plan, log_dir / "plan.json")
    return log_dir / "controller.log"
