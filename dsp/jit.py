"""Compile kernels with numba, treating its cache as a convenience that may be broken."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

F = TypeVar("F", bound=Callable[..., Any])

_REORDERED = {"reassoc", "contract", "nsz", "arcp"}


class _TolerantCache(FunctionCache):  # type: ignore[misc]
    """A power cut can leave an empty index and a full disk refuses a new one: compile anyway."""

    saved = 0

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            # numba's own method first loads all that compiling needs: 40 MB, and 0.2 s.
            rtsys.initialize(target_context)
            return self._load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(Exception):
            super().save_overload(sig, data)
            _TolerantCache.saved += 1


def newly_cached() -> int:
    """How many kernels this process has had to compile, and has kept for the next."""
    return _TolerantCache.saved


def _compile(function: F, **options: Any) -> F:
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError):  # raised when no cache folder is writable
        dispatcher._cache = _TolerantCache(function)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile on first call, release the GIL, and keep IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Like ``kernel``, but sums may be reordered so that loops vectorise. NaN still works."""
    return _compile(function, fastmath=_REORDERED)


def lean_kernel(function: F) -> F:
    """A ``kernel`` that may not allocate, and so spends nothing on counting references."""
    return _compile(function, _nrt=False)


def inline_kernel(function: F) -> F:
    """Lean, reordered, and copied into each caller so that constant sizes unroll its loops."""
    return _compile(function, _nrt=False, forceinline=True, fastmath=_REORDERED)
