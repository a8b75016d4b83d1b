"""What this machine lets an emulation do. Each check really tries, in a namespace of its own."""

import os
import shlex
import shutil
import subprocess
import sysconfig
from typing import TypedDict

from slnc.controller.backends import OR_SIMULATE
from slnc.controller.emulation.client import search_path
from slnc.controller.emulation.settings import LOCALHOST
from slnc.controller.errors import EmulationError

PACKAGES = {"mnexec": "mininet", "ifconfig": "net-tools", "ip": "iproute2", "unshare": "util-linux"}
TBF_REMEDY = "`sudo modprobe sch_tbf`, or under WSL2, whose older kernels lack it, `wsl --update` in Windows"
COMMAND_SECONDS = 30  # for any helper program, such as ip or tc


def isolation() -> list[str]:
    """The command prefix for a network and mount namespace in which the caller is root."""
    return ["unshare", "--net", "--mount", *([] if os.geteuid() == 0 else ["--map-root-user"])]


def failure_of(*command: str) -> str | None:
    """Why the command fails in a fresh namespace, or None if it works."""
    for program in ("unshare", command[0]):
        if not shutil.which(program, path=search_path()):
            return f"{program} is not installed"
    environment = os.environ | {"PATH": search_path()}
    try:
        done = subprocess.run(
            [*isolation(), *command], capture_output=True, text=True, env=environment, timeout=COMMAND_SECONDS
        )
    except subprocess.TimeoutExpired:
        return f"{command[0]} gave no answer in {COMMAND_SECONDS} s"
    return (done.stderr.strip() or "it failed").splitlines()[0] if done.returncode else None


def require_programs() -> None:
    for program, package in PACKAGES.items():
        if not shutil.which(program, path=search_path()):
            command = f"`sudo apt-get install {package}`"
            raise EmulationError(f"{program} is missing; install it with {command}, {OR_SIMULATE}")


def require_namespaces() -> None:
    """Ubuntu's AppArmor lets anyone make a namespace, and then forbids a link in it."""
    if failure := failure_of("ip", "link", "add", "name", "one", "type", "veth", "peer", "name", "other"):
        raise EmulationError(
            f"cannot create namespaces with links ({failure}); run as root, as in `sudo {_own_program()} ...`, "
            "or allow user namespaces with "
            "`sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0` on Ubuntu, "
            f"`sudo sysctl kernel.unprivileged_userns_clone=1` on Debian; {OR_SIMULATE}"
        )


def _own_program() -> str:
    """By its whole path, since sudo resets PATH and would not find a virtual environment's."""
    return shlex.quote(os.path.join(sysconfig.get_path("scripts"), "slnc"))


def tun_failure() -> str | None:
    try:
        os.close(os.open("/dev/net/tun", os.O_RDWR))
    except OSError as error:
        return f"/dev/net/tun: {error.strerror}"
    return None


def shaping_failure() -> str | None:
    return failure_of("tc", "qdisc", "add", "dev", "lo", "root", "tbf", "rate", "1mbit", "burst", "9k", "limit", "9k")


class Check(TypedDict):
    """One finding. `slnc doctor` prints them all, and `up` stops at those that are required and fail."""

    name: str
    ok: bool
    required: bool
    detail: str
    machine: str


def required(name: str, failure: str | None, success: str, machine: str = LOCALHOST) -> Check:
    """The `failure` says how to mend it."""
    return Check(name=name, ok=not failure, required=True, detail=failure or success, machine=machine)


def optional(
    name: str, failure: str | None, remedy: str, success: str = "available", machine: str = LOCALHOST
) -> Check:
    detail = f"{failure}; mend it with {remedy}" if failure else success
    return Check(name=name, ok=not failure, required=False, detail=detail, machine=machine)
