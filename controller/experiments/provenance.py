"""What a run was made with, for its run.json: slnc's commit, the machine, and the packages' versions."""

import contextlib
import functools
import json
import os
import platform
import re
import subprocess
from importlib.metadata import distribution, version
from pathlib import Path

_PACKAGES = ("slnc", "mininet", "scapy", "numpy")
_GIT_SECONDS = 10


@functools.cache
def provenance() -> dict[str, object]:
    """`commit` is None for a release from an index, which its version names. `modified` tells of uncommitted edits."""
    commit, is_modified = _commit_of_the_clone() or (_commit_that_was_installed(), False)
    versions = {"python": platform.python_version(), "kernel": platform.release()}
    return {
        "commit": commit,
        "modified": is_modified,
        "processor": _processor(),
        "cores": os.cpu_count(),
        "kernel": f"{platform.system()} {platform.release()}",
        "versions": versions | {package: version(package) for package in _PACKAGES},
    }


def _commit_of_the_clone() -> tuple[str, bool] | None:
    """Only slnc's own clone counts, and not a repository that happens to hold the virtual environment."""
    root = Path(__file__).resolve().parents[2]
    if not (root / ".git").exists():
        return None

    def git(*words: str) -> str:
        command = ["git", "--no-optional-locks", "-C", str(root), *words]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=_GIT_SECONDS).stdout.strip()

    try:
        return git("rev-parse", "HEAD"), bool(git("status", "--porcelain", "--untracked-files=no"))
    except (OSError, subprocess.SubprocessError):
        return None


def _commit_that_was_installed() -> str | None:
    """pip records it when it installs from a repository (PEP 610)."""
    origin = json.loads(distribution("slnc").read_text("direct_url.json") or "{}")
    commit: str | None = origin.get("vcs_info", {}).get("commit_id")
    return commit


def _processor() -> str:
    with contextlib.suppress(OSError):
        if model := re.search(r"^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(), re.MULTILINE):
            return model[1]
    return platform.processor() or platform.machine()
