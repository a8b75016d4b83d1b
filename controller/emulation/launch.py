"""Checks everything that can be checked, prepares the folders, and starts the controller's process."""

import contextlib
import fcntl
import json
import os
import subprocess
from collections.abc import Iterator
from pathlib import Path

from ...node_agent.paths import set_aside
from ...node_agent.recording import ETHERNET, PcapFile
from ..core.plan import Plan
from ..errors import EmulationError, InputError
from ..files import make_folder
from ..plan_file import save_plan, to_document
from ..progress import Progress
from . import machine, runtime
from .client import unwrap
from .processes import module_command, own_environment
from .settings import Settings, capture_path, code_format

_RUN_FILES = ("timeline.jsonl", "run.json", "report.html", "figures", "tables")


def launch(plan: Plan, settings: Settings, background: bool, progress: Progress) -> "subprocess.Popen[bytes]":
    """Return when the emulation is ready. Unless it is in the `background`, it ends with this process."""
    plan.verify(progress)
    code_format(plan, settings.mtu, settings.ports)
    machine.require_programs()
    if not settings.borrowed:
        machine.require_namespaces()
    try:
        with runtime.claim(settings.name) as listener, contextlib.ExitStack() as locks:
            folders = {make_folder(path).resolve() for path in (settings.log_dir, settings.pcap_dir) if path}
            held = [listener.fileno(), *(locks.enter_context(_locked(folder)) for folder in folders)]
            log = _prepare_folders(plan, settings)
            command = [*module_command("slnc.controller.emulation"), *map(str, held)]
            with log.open("ab") as errors:
                process = subprocess.Popen(
                    command if settings.borrowed else [*machine.isolation(), *command],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    pass_fds=held,
                    env=own_environment(),
                    start_new_session=True,
                )
        _wait_until_ready(process, plan, settings, log, progress)
    except BaseException:
        runtime.sweep()
        raise
    if background and process.stdin:
        process.stdin.write(b"stay\n")
        process.stdin.close()
    return process


def release(process: "subprocess.Popen[bytes]") -> None:
    """Close the controller's pipes, which takes it down, and wait for that."""
    for pipe in (process.stdin, process.stdout):
        if pipe:
            with contextlib.suppress(BrokenPipeError):
                pipe.close()
    try:
        process.wait(20)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _wait_until_ready(
    process: "subprocess.Popen[bytes]", plan: Plan, settings: Settings, log: Path, progress: Progress
) -> None:
    assert process.stdin and process.stdout
    try:
        with contextlib.suppress(BrokenPipeError):
            process.stdin.write(json.dumps({"plan": to_document(plan), "settings": vars(settings)}).encode() + b"\n")
            process.stdin.flush()
        for message in map(json.loads, process.stdout):
            if "progress" not in message:
                unwrap(message)
                process.stdout.close()
                return
            progress(*message["progress"])
        last_words = ["no message", *log.read_text(errors="replace").strip().splitlines()][-1]
        raise EmulationError(f"the controller did not start ({last_words}); `slnc doctor` may say why")
    except BaseException:
        release(process)
        raise


@contextlib.contextmanager
def _locked(folder: Path) -> Iterator[int]:
    """The controller inherits the lock, and it goes when the controller does."""
    fd = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):  # some network file systems have no locks
            try:
                fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"a running emulation is writing to {folder}; pick another folder") from None
        yield fd
    finally:
        os.close(fd)


def _prepare_folders(plan: Plan, settings: Settings) -> Path:
    """Set aside what an earlier emulation left there, and return the path for the controller's errors."""
    network, log_dir = plan.code.network, make_folder(settings.log_dir)
    folders = [make_folder(settings.sink_folder(sink)) for sink in network.sinks]
    captures = [folder / "packets.pcap" for folder in folders]
    if settings.pcap_dir:
        captures += [capture_path(make_folder(settings.pcap_dir), edge.id) for edge in network.edges]
    earlier = [log_dir / name for name in ("plan.json", "events.jsonl", "controller.log", *_RUN_FILES)]
    earlier += [path for folder in folders for path in (folder / "log.jsonl", *folder.glob("packets-*.pcap"))]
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
