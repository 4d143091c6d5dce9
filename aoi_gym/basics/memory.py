"""Refusing work that would not fit into memory, before the system ends the process for trying."""

import contextlib
from pathlib import Path

from aoi_gym.errors import UnavailableError

# The limit and the use of a container or a cluster's job, in both versions of Linux's control groups.
_CONTROL_GROUPS = {
    "": ("/sys/fs/cgroup", "memory.max", "anon"),
    "memory": ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss"),
}


def check_memory(needed: float, what: str) -> None:
    """`needed` is in bytes."""
    if needed > (free := free_memory()):
        raise UnavailableError(f"{what} would take {needed / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB are free")


def free_memory() -> float:
    """Return the bytes that this process may still take."""
    import psutil

    room = [psutil.virtual_memory().available, *_room_in_control_groups()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
    return max(min(room), 0)


def _room_in_control_groups() -> list[int]:
    room = []
    memberships = Path("/proc/self/cgroup")
    for line in memberships.read_text().splitlines() if memberships.exists() else ():
        _, controller, group = line.split(":", 2)
        if controller not in _CONTROL_GROUPS:
            continue
        root, limit, used = _CONTROL_GROUPS[controller]
        own = Path(group.lstrip("/"))
        for folder in (Path(root, each) for each in (own, *own.parents)):
            with contextlib.suppress(OSError, ValueError, KeyError):  # it has no limit
                uses = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                room.append(int((folder / limit).read_text()) - int(uses[used]))
    return room
