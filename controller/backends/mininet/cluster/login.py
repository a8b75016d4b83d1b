"""The first login to a machine, with nothing but a shell: who are we there, and where is slnc?"""

import shlex
import subprocess
import sys
from typing import NamedTuple

from msgspec.structs import replace

from slnc.controller.backends.mininet import preflight
from slnc.controller.backends.mininet.cluster import ssh
from slnc.controller.backends.mininet.cluster.fingerprint import fingerprint, folder_of
from slnc.controller.backends.mininet.preflight import Check
from slnc.controller.backends.mininet.setup import Login
from slnc.controller.emulation.settings import LOCALHOST

_ANSWER_SECONDS = 20
_MARK = "slnc-says"
# Each program gets an empty input, or it would read the rest of the script.
_SCRIPT = """
say() { printf '\\n%s %s\\n' "$mark" "$*"; }
beside() { script=$(readlink -f "$1") && [ -f "$script" ] && echo "${script%/*}/python"; }
say user "$(id -un)"
say uid "$(id -u)"
say connection "$SSH_CONNECTION"
as_root=
[ "$(id -u)" != 0 ] && sudo -n true </dev/null >/dev/null 2>&1 && say sudo works && as_root="sudo -n --"
for python in "$same_path" "$(beside "$(command -v slnc)")" "$(beside ~/.local/bin/slnc)" \\
    ~/slnc/.venv/bin/python "$(command -v python3)"; do
    found=$($as_root "$python" -P -B -m "$module" </dev/null 2>/dev/null) || continue
    say slnc "$found $python"
    [ "$found" = "$wanted" ] && break
done
say done
"""


class LoginResult(NamedTuple):
    """`login` is None unless all checks hold. The addresses are the two ends of the ssh connection."""

    checks: list[Check]
    login: Login | None = None
    own_address: str = ""
    controller_address: str = ""


def log_in(login: Login) -> LoginResult:
    machine = login.machine
    said, complaint = _run_the_script(login)
    if "done" not in said:
        return LoginResult([preflight.required("login", _login_failure(login, complaint), "", machine)])
    needs_sudo = said["uid"] != "0"
    version, _, python = said.get("slnc", "").partition(" ")
    cannot_be_root = _sudo_failure(login, said["user"]) if needs_sudo and "sudo" not in said else None
    found = [
        preflight.required("login", None, f"as {said['user']}", machine),
        preflight.required("root or sudo", cannot_be_root, "by sudo" if needs_sudo else "is root", machine),
        preflight.required("slnc's version", _version_failure(login, version, python), version, machine),
    ]
    if not all(check["ok"] for check in found):
        return LoginResult(found)
    controller_address, _, own_address, _ = said["connection"].split() or [""] * 4
    return LoginResult(found, replace(login, python=python, needs_sudo=needs_sudo), own_address, controller_address)


def _run_the_script(login: Login) -> tuple[dict[str, str], str]:
    """What it said, by topic, and what ssh complained of."""
    values = {"mark": _MARK, "wanted": fingerprint(), "same_path": sys.executable, "module": fingerprint.__module__}
    script = "".join(f"{name}={shlex.quote(value)}\n" for name, value in values.items()) + _SCRIPT
    try:
        shell = ssh.start(
            ssh.as_user(login, ["sh", "-s"]), stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE
        )
    except FileNotFoundError:
        return {}, "ssh is not installed"
    with shell:
        try:
            output, errors = shell.communicate(script.encode(errors="surrogateescape"), _ANSWER_SECONDS)
        except subprocess.TimeoutExpired:
            shell.kill()
            return {}, f"no answer in {_ANSWER_SECONDS} s"
    lines = output.decode(errors="surrogateescape").splitlines()
    statements = (line.removeprefix(f"{_MARK} ").partition(" ") for line in lines if line.startswith(_MARK))
    return {topic: words for topic, _, words in statements}, errors.decode(errors="replace")


def _login_failure(login: Login, complaint: str) -> str:
    cause = complaint.strip().rpartition("\n")[2].rstrip(".") or "the login gave no shell"
    config = ["-F", login.config] if login.config else []
    by_hand = f"`{ssh.as_typed(login, 'true')}`"
    if "ssh is not installed" in complaint:
        remedy = "install it with `sudo apt-get install openssh-client`"
    elif "Host key verification failed" in complaint:
        remedy = f"check its host key and accept it, with {by_hand}"
    elif "Permission denied" in complaint:
        copy_the_key = shlex.join(["ssh-copy-id", *config, login.machine])
        remedy = f"give it your key with `{copy_the_key}`, and unlock the key with `ssh-add`"
    else:
        remedy = f"check its name and that it is up, until {by_hand} works"
    return f"{cause}; {remedy}"


def _sudo_failure(login: Login, user: str) -> str:
    rule = shlex.quote(f"{user} ALL=(root) NOPASSWD: ALL")
    allow = ssh.as_typed(login, f"echo {rule} | sudo tee /etc/sudoers.d/slnc")
    other_way = "run slnc as root" if login.machine == LOCALHOST else "log in as root"
    return f"VXLAN needs root, and {user} has no sudo without a password; {other_way}, or run `{allow}`"


def _version_failure(login: Login, version: str, python: str) -> str | None:
    if version == fingerprint():
        return None
    found = f"{python} has slnc {version}, not {fingerprint()}" if version else f"slnc {fingerprint()} is not there"
    install = ssh.as_typed(login, "make -C slnc install")
    clone = folder_of("slnc.algebra").parent
    if not (clone / "pyproject.toml").is_file():
        return f"{found}; put a clone of that version in ~/slnc there, and run `{install}`"
    by_ssh = ["-e", shlex.join(["ssh", "-F", login.config])] if login.config else []
    only_source = ["--exclude", ".venv", "--exclude", "*.so", "--exclude", "slnc-logs"]
    copy = shlex.join(["rsync", "-a", *by_ssh, *only_source, f"{clone}/", f"{login.machine}:slnc"])
    return f"{found}; install it with `{copy} && {install}`"
