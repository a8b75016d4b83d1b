"""`make cluster-demo`: a file crosses three mock machines, while the mode is switched under it."""

import filecmp
import os
import shlex
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from mock_machines import mock_machines, why_not

from slnc.controller import Emulation

FILE_BYTES = 20 * 10**6
SLNC = [sys.executable, "-P", "-m", "slnc.controller.cli"]


def start(*words: str) -> "subprocess.Popen[bytes]":
    print(f"\n$ slnc {shlex.join(words)}", flush=True)
    return subprocess.Popen([*SLNC, *words])


def finish(command: "subprocess.Popen[bytes]") -> None:
    if command.wait():
        sys.exit(command.returncode)


def send_across_a_switch() -> None:
    sending = start("send", "data.bin")
    with Emulation.connect() as emulation:
        while sending.poll() is None and not emulation.status()["nodes"]["t1"]["bytes"]:
            time.sleep(0.02)
    finish(start("switch", "1", "2"))
    finish(sending)


def main() -> None:
    print("Starting three mock machines: namespaces on this computer, each with its own sshd.")
    with mock_machines(3) as lab, tempfile.TemporaryDirectory(prefix="slnc-demo-") as folder:
        os.chdir(folder)
        os.environ["SLNC_NAME"] = f"cluster-demo-{os.getpid()}"
        Path("data.bin").write_bytes(os.urandom(FILE_BYTES))
        machines = ["--machines", ",".join(lab.machines), "--ssh-config", str(lab.ssh_config)]
        finish(start("up", "paper", *machines, "--log-dir", "logs"))
        try:
            finish(start("link", "e1", "--bw", "50Mbps"))  # slow enough for the switch to fall inside the file
            send_across_a_switch()
            finish(start("status"))
        finally:
            finish(start("down"))
        for sink in ("t1", "t2"):
            if not filecmp.cmp("data.bin", f"logs/{sink}/received/data.bin", shallow=False):
                sys.exit(f"{sink} got another file than was sent")
        print(f"\nBoth sinks got all {FILE_BYTES:,} bytes, unchanged.")


if __name__ == "__main__":
    sys.exit(why_not() or main())
