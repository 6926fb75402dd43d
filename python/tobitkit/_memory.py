"""How much memory this process may take, whatever it is that limits it."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path


def _physical() -> Iterator[int]:
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size and the load in one word, then seven counts of bytes.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            yield status[1]
    else:
        with suppress(ValueError, OSError):
            yield os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def cgroup_limits(root: Path = Path("/")) -> Iterator[int]:
    """Those of a container or a cluster's job: of this process's group, and of each above it."""
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            # Version 2 names no controllers.
            mount, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
            group = Path(path.lstrip("/"))
            for folder in group, *group.parents:
                with suppress(OSError, ValueError):
                    yield int((root / "sys/fs/cgroup" / mount / folder / name).read_text())


@cache
def _installed() -> float:
    return min((size for size in (*_physical(), *cgroup_limits()) if size > 0), default=math.inf)


def _room_under_rlimits() -> Iterator[int]:
    if sys.platform != "win32":
        import resource

        # Each limit, with the field of /proc/self/statm that counts the pages used under it.
        for which, field in (resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5):
            if (limit := resource.getrlimit(which)[0]) != resource.RLIM_INFINITY:
                with suppress(OSError):
                    pages = int(Path("/proc/self/statm").read_text().split()[field])
                    limit -= pages * resource.getpagesize()
                yield max(limit, 0)


def capacity() -> float:
    """In bytes; infinite if the system does not say."""
    return min([_installed(), *_room_under_rlimits()])
