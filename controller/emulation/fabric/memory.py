"""How much memory is free for an emulation: the machine's, or less inside a container with a limit."""

from collections.abc import Iterator
from pathlib import Path

# For each version of cgroups: its folder, then the files of the limit and of the use.
_CGROUPS = {
    "": ("sys/fs/cgroup", "memory.max", "memory.current"),
    "memory": ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes"),
}


def free_memory(root: Path = Path("/")) -> int:
    """In bytes. Caches that the kernel would give up count as free."""
    kibibytes = _figures(root / "proc/meminfo")["MemAvailable:"]
    return min([1024 * kibibytes, *_room_in_cgroups(root)])


def _room_in_cgroups(root: Path) -> Iterator[int]:
    memberships = root / "proc/self/cgroup"
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CGROUPS:
            continue
        top, limit_file, use_file = _CGROUPS[controller]
        own = Path(group.lstrip("/"))
        for ancestor in (own, *own.parents):
            folder = root / top / ancestor
            try:
                limit, used = (int((folder / name).read_text()) for name in (limit_file, use_file))
                figures = _figures(folder / "memory.stat")
            except (OSError, ValueError):  # no such group, or "max"
                continue
            cached = figures.get("active_file", 0) + figures.get("inactive_file", 0)
            yield max(limit - used + cached, 0)


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
