"""Refuse, at once, a request that needs more memory than this process may have."""

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from ._errors import SpatialEffError

_ASSUMED_BYTES = 16 * 2**30  # where the system does not say, as on Windows


def memory_limit() -> int:
    """The bytes that one request may take: half of what the machine, container and ``ulimit`` allow."""
    return _tightest_limit()[0]


def require_memory(nbytes: float, what: str, alternative: str) -> None:
    """Raise unless `nbytes` fit. `what` names the request and `alternative` is a sentence of remedy."""
    if nbytes > memory_limit():
        raise SpatialEffError(
            f"{what} needs about {nbytes / 2**30:,.1f} GB, and the limit is "
            f"{memory_limit() / 2**30:,.1f} GB ({_tightest_limit()[1]}). {alternative}"
        )


def _tightest_limit() -> tuple[int, str]:
    """The limit in bytes, and where it comes from."""
    return min([*_fixed_limits(), *_process_limits()])


@cache
def _fixed_limits() -> list[tuple[int, str]]:
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, OSError, ValueError):
        total = _ASSUMED_BYTES
    groups = [(cap // 2, "half of this container's or job's memory") for cap in _cgroup_caps(Path("/"))]
    return [(total // 2, "half of this machine's memory"), *groups]


def _cgroup_caps(root: Path) -> Iterator[int]:
    """The caps that Linux's control groups, version 1 or 2, put on this process and on its parent groups.

    A container sees its own group at the top of the tree. A cluster's job is in a group further down.
    """
    memberships = [line.split(":", 2) for line in _text_of(root / "proc/self/cgroup").splitlines()]
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        own = next((fields[-1] for fields in memberships if controller in fields[1].split(",")), "/")
        group = PurePosixPath(own.lstrip("/"))
        for folder in (group, *group.parents):
            cap = _text_of(root / "sys/fs/cgroup" / controller / folder / name).strip()
            if cap.isdigit():  # otherwise "max", or no such file
                yield int(cap)


def _process_limits() -> Iterator[tuple[int, str]]:
    """Half of each ``ulimit``, or what is left of it if that is less. They can change at any time."""
    if sys.platform == "win32":
        return
    import resource

    # The last number is the field of /proc/self/statm that counts the pages in use.
    for kind, flag, field in ((resource.RLIMIT_AS, "-v", 0), (resource.RLIMIT_DATA, "-d", 5)):
        cap = resource.getrlimit(kind)[0]
        if cap != resource.RLIM_INFINITY:
            pages = _text_of(Path("/proc/self/statm")).split()
            used = int(pages[field]) * resource.getpagesize() if pages else 0
            yield cap // 2, f"half of ulimit {flag}"
            yield max(cap - used, 0), f"what is left of ulimit {flag}"


def _text_of(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
