"""Refusing work that cannot fit in memory, before it starts."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

import psutil

from geocal.errors import TooLargeError

_ALWAYS_FITS = 2**27
_PROCESS = Path("/proc/self")
# For each kind of cgroup: the files of its limits and of its use, and the prefix of the counts in
# memory.stat that include the groups below. Past memory.high, a process crawls.
_CGROUP_FILES = {
    "cgroup2": (("memory.max", "memory.high"), "memory.current", ""),
    "cgroup": (("memory.limit_in_bytes",), "memory.usage_in_bytes", "total_"),
}
_USUAL_MOUNTS = {"cgroup2": "/sys/fs/cgroup", "cgroup": "/sys/fs/cgroup/memory"}


def require_memory(size: float, request: str, advice: str) -> None:
    """Raise TooLargeError if `size` bytes are more than is free."""
    if size <= _ALWAYS_FITS:
        return
    free, where = min(_allowances())
    if size > free:
        raise TooLargeError(
            f"{request} would need {size / 1e9:,.1f} GB of memory, and {max(free, 0) / 1e9:,.1f} "
            f"GB is free{where}. {advice}"
        )


def room_for_processes(size: float) -> int:
    """How many more processes of `size` bytes would fit. Each gets its own ulimit."""
    return int(min(_shared_allowances())[0] // size)


def _shared_allowances() -> Iterator[tuple[int, str]]:
    yield int(psutil.virtual_memory().available), ""
    for free in _under_cgroups():
        yield free, " under the limit of this job or container"


def _allowances() -> Iterator[tuple[int, str]]:
    """The bytes left under each limit on this process, and words that say which limit it is."""
    yield from _shared_allowances()
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        for kind, taken, flag in [
            (resource.RLIMIT_AS, used.vms, "-v"),
            (resource.RLIMIT_DATA, used.data, "-d"),
        ]:
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield limit - taken, f" under ulimit {flag}"


def _under_cgroups() -> Iterator[int]:
    """SLURM limits the job, and runs the process some groups further down. So ask at each level."""
    for kind, folder in _cgroup_folders():
        limit_files, use_file, prefix = _CGROUP_FILES[kind]
        texts = [_text(folder / name).strip() for name in limit_files]
        if limits := [int(text) for text in texts if text.isdecimal()]:
            used = 0
            with suppress(ValueError):
                used = int(_text(folder / use_file))
                counts = dict(line.split() for line in _text(folder / "memory.stat").splitlines())
                # Cached files count as used, but are given up on demand.
                used -= sum(int(counts.get(f"{prefix}{s}_file", 0)) for s in ("active", "inactive"))
            yield min(limits) - max(used, 0)


def _cgroup_folders() -> Iterator[tuple[str, Path]]:
    """The folder of each memory cgroup that holds this process, with its kind."""
    groups = {}
    for line in _text(_PROCESS / "cgroup").splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for kind, (root, point) in _mounts().items():
        group = groups.get(kind, PurePosixPath(root))
        # A container sees only its own part of the tree, mounted as the whole.
        below = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
        for level in (below, *below.parents):
            yield kind, Path(point) / level


def _mounts() -> dict[str, tuple[str, str]]:
    """For each kind of cgroup, the group that is mounted and where."""
    mounts: dict[str, tuple[str, str]] = {}
    for line in _text(_PROCESS / "mountinfo").splitlines():
        place, _, system = (part.split() for part in line.partition(" - "))
        kind = system[0] if system else ""
        if kind == "cgroup2" or (kind == "cgroup" and "memory" in system[-1].split(",")):
            mounts.setdefault(kind, (place[3], place[4]))
    return {kind: ("/", point) for kind, point in _USUAL_MOUNTS.items()} | mounts


def _text(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
