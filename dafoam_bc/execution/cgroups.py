"""The limits that Linux's control groups set: a container's, or a batch job's.

A limit may stand on this process's own group or on any above it, in either version of the layout.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_OWN_GROUPS = Path("/proc/self/cgroup")
_ROOT = Path("/sys/fs/cgroup")


def memory_limit() -> float:
    """In bytes; infinite if there is none."""
    limits = [math.inf]
    for group in _groups("memory"):
        limits += _numbers(group, "memory.max") + _numbers(group, "memory.limit_in_bytes")
    return min(limits)


def core_limit() -> float:
    """The quota of processor time, in cores; infinite if there is none."""
    limits = [math.inf]
    for group in _groups("cpu"):
        pair = _numbers(group, "cpu.max") or _numbers(
            group, "cpu.cfs_quota_us", "cpu.cfs_period_us"
        )
        if pair and pair[0] > 0:
            limits.append(pair[0] / pair[1])
    return min(limits)


def _groups(controller: str) -> Iterator[Path]:
    """The folders that may hold its limits. A container sees its own group as the root."""
    yield _ROOT
    with suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_ROOT / controllers / each for each in (own, *own.parents))


def _numbers(group: Path, *names: str) -> list[int]:
    """Those in these files. None if a file is missing, or says "max"."""
    try:
        return [int(each) for name in names for each in (group / name).read_text().split()]
    except (OSError, ValueError):
        return []
