"""How kernels are compiled and cached.

numba's own cache misses edits to a callee in another file, ignores a folder that it cannot write
to, and refuses to start without one. This cache follows every kernel file and only tries to write.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = sorted(Path(__file__).parent.glob("*.py"))
_SOURCE_HASH = hashlib.sha256(b"".join(path.read_bytes() for path in _SOURCES)).digest()
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


class _KernelStamp:
    def get_source_stamp(self) -> bytes:
        return _SOURCE_HASH


class _ChosenFolder(_KernelStamp, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        with suppress(OSError):
            super().ensure_cache_path()


class _PackageFolder(_KernelStamp, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _HomeFolder(_KernelStamp, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


class _Folders(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ChosenFolder, _PackageFolder, _HomeFolder)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Folders

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # The base class would import the whole compiler first: 12 MiB and a quarter of the start.
        rtsys.initialize(target_context)
        try:
            return self._load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file may raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError as error:
            cache_failures.append(f"{self.cache_path}: {error.strerror}")


cache_failures: list[str] = []


def entry(signature: Any) -> Callable[[Function], Function]:
    """Called from Python: compiled or loaded on import, and run without the GIL."""

    def compile_now(function: Function) -> Function:
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        try:
            dispatcher._cache = _Cache(function)
        except RuntimeError:
            cache_failures.append("no cache folder is writable; set NUMBA_CACHE_DIR")
        dispatcher.compile(signature)
        dispatcher.disable_compile()
        return cast(Function, dispatcher)

    return compile_now


def inner(function: Function) -> Function:
    """Called from kernels only. Without numba's runtime it cannot allocate or count references."""
    options = {"_nrt": False, "no_cpython_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options, **_OPTIONS)(function))


def outer(function: Function) -> Function:
    """Like `inner`, but too large to be copied into its callers."""
    return cast(Function, numba.njit(_nrt=False, no_cpython_wrapper=True, **_OPTIONS)(function))
