"""Checks everything that can be checked, prepares the folders, and starts the controller's process."""

import contextlib
from pathlib import Path

from ....node_agent.devices.paths import set_aside
from ....node_agent.devices.recording import ETHERNET, PcapFile
from ...core.plan import Plan
from ...errors import EmulationError, InputError
from ...files import locked, make_folder
from ...plans.plan_file import save_plan, to_document
from ...progress import Progress
from ..control import runtime
from ..control.requests import Start
from ..control.settings import Settings, back_captures, capture_path
from ..fabric import machine
from ..fabric.processes import module_command
from .child import Child

_RUN_FILES = ("timeline.jsonl", "taps.jsonl", "run.json", "report.html", "figures", "tables")


def launch(plan: Plan, settings: Settings, progress: Progress) -> Child:
    """Returns the controller when the emulation is ready."""
    machine.require_programs()
    if _builds_here(settings):
        machine.require_namespaces()
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(runtime.sweep)
        controller = _start_controller(plan, settings)
        on_failure.callback(controller.close)
        try:
            controller.ask(Start(to_document(plan), settings), progress)
        except EOFError:
            log = Path(settings.log_dir, "controller.log").read_text(errors="replace")
            last_words = log.strip().rpartition("\n")[2] or "no message"
            raise EmulationError(f"the controller did not start ({last_words}); `slnc doctor` may say why") from None
        on_failure.pop_all()
    return controller


def _builds_here(settings: Settings) -> bool:
    """Whether the controller makes the hosts itself. In a cluster it needs the machine's real network, for ssh."""
    return not (settings.borrowed or settings.cluster)


def _start_controller(plan: Plan, settings: Settings) -> Child:
    with runtime.claim(settings.name) as listener, contextlib.ExitStack() as locks:
        folders = {make_folder(path).resolve() for path in (settings.log_dir, settings.pcap_dir) if path}
        # The controller inherits the locks, and they go when it does.
        held = [listener.fileno(), *(locks.enter_context(locked(folder)) for folder in folders)]
        isolation = machine.isolation() if _builds_here(settings) else []
        command = [*isolation, *module_command("slnc.controller.emulation.daemon"), *map(str, held)]
        with _prepare_folders(plan, settings).open("ab") as log:
            return Child("the controller", command, stderr=log, pass_fds=held)


def _prepare_folders(plan: Plan, settings: Settings) -> Path:
    """Set aside what an earlier emulation left there, and return the path for the controller's errors."""
    network, log_dir = plan.code.network, make_folder(settings.log_dir)
    folders = [make_folder(settings.sink_folder(sink)) for sink in network.sinks]
    captures = [folder / "packets.pcap" for folder in folders]
    if settings.pcap_dir:
        captures += [capture_path(make_folder(settings.pcap_dir), edge.id) for edge in network.edges]
    earlier = [log_dir / name for name in ("plan.json", "events.jsonl", "controller.log", *_RUN_FILES)]
    earlier += [path for folder in folders for path in (folder / "log.jsonl", *folder.glob("packets-*.pcap"))]
    if settings.pcap_dir:
        earlier += [capture_path(back_captures(settings.pcap_dir), edge.id) for edge in network.edges]
    try:
        for path in [*earlier, *captures]:
            set_aside(path)
        for path in captures:
            PcapFile(path, ETHERNET).file.close()
        (log_dir / "controller.log").touch()
    except OSError as error:
        raise InputError(f"cannot write the logs: {error}; pick another folder") from None
    save_plan(plan, log_dir / "plan.json")
    return log_dir / "controller.log"
