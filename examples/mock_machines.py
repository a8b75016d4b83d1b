"""Mock machines for trying `--machines` on one computer. It needs root, sshd and sudo.

Each is a network namespace on a bridge, with its own sshd, throwaway keys, process ids, /tmp and, where the kernel
allows, monotonic clock. They share this computer's cores, and change none of its files or interfaces.
"""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from slnc.controller.backends.mininet.cluster.fingerprint import folder_of
from slnc.controller.emulation.client import search_path
from slnc.node_agent.linux.process import enter

OWN_ADDRESS = "198.18.0.1"  # in the range that is set aside for benchmarks
_SECONDS_APART = 86_400
_SSHD_CONFIG = """\
HostKey /run/lab/host_key
AuthorizedKeysFile /run/lab/key.pub
PidFile none
StrictModes no
UsePAM no
PasswordAuthentication no
"""
# "student" gets root by sudo, and "guest" does not.
_ACCOUNTS = {
    "passwd": "root:x:0:0::/run/lab:/bin/sh\nsshd:x:60000:60000::/run/sshd:/bin/false\n"
    "student:x:60001:60001::/run/lab:/bin/sh\nguest:x:60002:60002::/run/lab:/bin/sh\n",
    "shadow": "".join(f"{user}:*:20000::::::\n" for user in ("root", "student", "guest")),
    "sudoers": "Defaults !fqdn, use_pty, env_keep += PYTHONPATH\nstudent ALL=(root) NOPASSWD: ALL\n",
    "hosts": f"127.0.0.1 localhost {socket.gethostname()}\n",
}
# Its arguments are the lab's folder, and the folders under /tmp that slnc runs from.
_BOOT = f"""
set -e
mount -t tmpfs -o mode=755 none /run
mkdir /run/sshd /run/tmp
cp -r "$1" /run/lab && chmod 755 /run/lab && chmod 440 /run/lab/sudoers && shift
for file in {" ".join(_ACCOUNTS)}; do mount --bind /run/lab/$file /etc/$file; done
mount -t tmpfs none /run/tmp
for kept; do mkdir -p "/run$kept" && mount --rbind "$kept" "/run$kept"; done
mount --rbind /run/tmp /tmp
cd /
exec "$(command -v sshd)" -D -e -f /run/lab/sshd_config
"""


@dataclass
class Machine:
    """`pid` is that of its sshd, as this computer counts."""

    name: str
    address: str
    pid: int

    def run(self, *command: str) -> str:
        """On its network, with this computer's files."""
        return _run("nsenter", "--net", "--target", str(self.pid), *command)


@dataclass
class Lab:
    """The bridge has a port for each machine, under that machine's name."""

    ssh_config: Path
    machines: dict[str, Machine]


@contextlib.contextmanager
def mock_machines(count: int = 3) -> Iterator[Lab]:
    """lab1, lab2 and so on; lab2 is entered as an ordinary user with sudo.

    Meanwhile this thread, and all that it starts, is on the lab's network and on no other.
    """
    with contextlib.ExitStack() as cleanup:
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="slnc-lab-")))
        _write_keys_and_accounts(folder)
        cleanup.enter_context(_on_a_bridge())
        machines = [cleanup.enter_context(_machine(folder, number)) for number in range(1, count + 1)]
        yield Lab(_write_ssh_config(folder, machines), {machine.name: machine for machine in machines})


def _run(*command: str) -> str:
    environment = os.environ | {"PATH": search_path()}
    return subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE, text=True, timeout=30).stdout


def _write_keys_and_accounts(folder: Path) -> None:
    for key in ("key", "host_key"):
        _run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-C", "", "-f", str(folder / key))
    same_slnc = f'SetEnv "PYTHONPATH={os.environ.get("PYTHONPATH", "")}"\n'
    for name, text in {**_ACCOUNTS, "sshd_config": _SSHD_CONFIG + same_slnc}.items():
        (folder / name).write_text(text)


def _write_ssh_config(folder: Path, machines: list[Machine]) -> Path:
    host_key = (folder / "host_key.pub").read_text()
    (folder / "known_hosts").write_text("".join(f"{machine.address} {host_key}" for machine in machines))
    lines = [f"Host {machine.name}\n  HostName {machine.address}" for machine in machines]
    lines += ["Host lab2\n  User student", "Host *\n  User root", "  StrictHostKeyChecking yes", "  IdentitiesOnly yes"]
    lines += [f'  IdentityFile "{folder}/key"', f'  UserKnownHostsFile "{folder}/known_hosts"']
    (folder / "ssh_config").write_text("\n".join(lines) + "\n")
    return folder / "ssh_config"


@contextlib.contextmanager
def _holder(*command: str) -> Iterator[int]:
    """A process that keeps a namespace for as long as its input is open."""
    with subprocess.Popen([*command, "cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as holder:
        assert holder.stdin and holder.stdout
        holder.stdin.write(b"\n")
        holder.stdout.read(1)
        try:
            yield holder.pid
        finally:
            holder.kill()


@contextlib.contextmanager
def _on_a_bridge() -> Iterator[None]:
    with _holder() as original, _holder("unshare", "--net") as lab:
        enter(lab, "net")
        try:
            _run("ip", "link", "set", "lo", "up")
            _run("ip", "link", "add", "name", "lab", "address", "02:00:00:00:00:01", "up", "type", "bridge")
            _run("ip", "address", "add", f"{OWN_ADDRESS}/24", "dev", "lab")
            yield
        finally:
            enter(original, "net")


@contextlib.contextmanager
def _machine(folder: Path, number: int) -> Iterator[Machine]:
    apart = ["unshare", "--net", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc", *_own_clock(number)]
    homes = {Path(sys.prefix), Path(sys.base_prefix), folder_of("slnc.algebra").parent}
    kept = sorted(str(home) for home in homes if home.is_relative_to("/tmp"))
    command = ["setpriv", "--pdeathsig", "KILL", *apart, "sh", "-c", _BOOT, "sh", str(folder), *kept]
    log = folder / f"lab{number}.log"
    with log.open("wb") as errors:
        parent = subprocess.Popen(command, env={"PATH": search_path()}, stderr=errors, start_new_session=True)
    try:
        _wait_for_sshd(parent, log)
        pid = int(Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text())
        yield _plugged_in(Machine(f"lab{number}", f"198.18.0.{10 + number}", pid))
    finally:
        parent.kill()
        parent.wait()


def _own_clock(number: int) -> list[str]:
    has_time_namespaces = os.path.exists("/proc/self/ns/time")
    return ["--time", "--monotonic", str(number * _SECONDS_APART)] if has_time_namespaces else []


def _wait_for_sshd(parent: "subprocess.Popen[bytes]", log: Path) -> None:
    deadline = time.monotonic() + 10
    while "Server listening" not in log.read_text():
        if parent.poll() is not None or time.monotonic() > deadline:
            raise RuntimeError(f"a mock machine's sshd did not start: {log.read_text()}")
        time.sleep(0.01)


def _plugged_in(machine: Machine) -> Machine:
    peer = ["peer", "name", "eth0", "netns", str(machine.pid)]
    _run("ip", "link", "add", "name", machine.name, "master", "lab", "up", "type", "veth", *peer)
    machine.run("ip", "address", "add", f"{machine.address}/24", "dev", "eth0")
    machine.run("ip", "link", "set", "lo", "up")
    machine.run("ip", "link", "set", "eth0", "up")
    return machine


def why_not() -> str | None:
    """Why this computer cannot have mock machines, if it cannot."""
    missing = [program for program in ("ssh", "sshd", "sudo") if not shutil.which(program, path=search_path())]
    if missing:
        return f"mock machines need {', '.join(missing)}; `scripts/system-packages python3 cluster` installs that"
    return None if os.geteuid() == 0 else "mock machines need root"
