"""Locking what a real-time process uses, and no more.

Locking everything that is mapped would pin the whole of the compiler and of BLAS, with their
untouched buffers: 300 MB that a small board does not have.
"""

import ctypes
import mmap
import os
import re
import resource
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

HEAP_RESERVE = 8 << 20  # more than the longest station's recording
LARGEST_WHOLE_LIBRARY = 16 << 20  # a larger one is locked only where it has been used

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4
_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_MAPPING = r"(?ms)^(\w+)-(\w+) (\S+) \w+ \S+ \d+ +(/[^\n]*)$.*?^Anonymous: +(\d+)"
_libc = ctypes.CDLL(None, use_errno=True)


@dataclass(frozen=True)
class _Mapping:
    start: int
    size: int
    path: str
    pristine: bool
    """Read-only and the same as the file, from which it can be read again."""

    @property
    def extent(self) -> tuple[ctypes.c_void_p, ctypes.c_size_t]:
        return ctypes.c_void_p(self.start), ctypes.c_size_t(self.size)


def _mapped_files() -> Iterator[_Mapping]:
    text = os.fsdecode(Path("/proc/self/smaps").read_bytes())
    for start, end, modes, path, changed_kb in re.findall(_MAPPING, text):
        if modes in ("r--p", "r-xp", "rw-p") and not path.startswith("/dev/"):
            pristine = "w" not in modes and changed_kb == "0"
            yield _Mapping(int(start, 16), int(end, 16) - int(start, 16), path, pristine)


def release_library(name: str) -> None:
    """Give back the pages of a library that has done its work. It is read again if called."""
    for mapping in _mapped_files():
        if mapping.pristine and name in Path(mapping.path).name:
            _libc.madvise(*mapping.extent, mmap.MADV_DONTNEED)


def lock_memory() -> str | None:
    """Keep in memory all that has been used and will be. Returns a warning if refused."""
    # Under a finite limit a lock that succeeds now makes some later allocation fail. A limit of
    # zero refuses the lock, except to a process with CAP_IPC_LOCK, which no limit binds.
    _, limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)
    unlimited = limit == resource.RLIM_INFINITY
    resource.setrlimit(resource.RLIMIT_MEMLOCK, (limit if unlimited else 0, limit))
    if _libc.mlockall(_MCL_CURRENT | _MCL_FUTURE | _MCL_ONFAULT) != 0:
        cause = os.strerror(ctypes.get_errno()) if unlimited else f"the limit is {limit >> 10} kB"
        return (
            f"memory is not locked ({cause}), so paging can delay the bridge's edges: "
            "run under casedhole.service or sudo, or allow it with `ulimit -l unlimited`"
        )
    _read_in_small_libraries()
    _reserve_heap()
    return None


def _read_in_small_libraries() -> None:
    """Then even a branch that has never run, such as a fault's, waits for no disk."""
    mappings = list(_mapped_files())
    large = {mapping.path for mapping in mappings if mapping.size > LARGEST_WHOLE_LIBRARY}
    for mapping in mappings:
        if mapping.path not in large:
            _libc.mlock(*mapping.extent)


def _reserve_heap() -> None:
    """Touch room for later allocations, and have the C library keep it."""
    if mallopt := getattr(_libc, "mallopt", None):  # only glibc has it
        mallopt(_M_TRIM_THRESHOLD, -1)
        mallopt(_M_MMAP_MAX, 0)
        bytearray(b"\1") * HEAP_RESERVE


def out_of_memory_kills() -> int:
    """How many processes the kernel has killed for lack of memory since it booted."""
    try:
        found = re.search(r"^oom_kill (\d+)", Path("/proc/vmstat").read_text(), re.M)
    except OSError:
        return 0
    return int(found[1]) if found else 0
