"""The decorator of compiled loops. Importing this loads numba, which is slow, so import it only where it is needed."""

import hashlib
import logging
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core.caching import CompileResultCacheImpl, FunctionCache
from numba.core.runtime import rtsys
from numba.cpython import hashing  # noqa: F401 - it defines symbols that cached code may link to

from mcframe.version import __version__

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F, *, allocates: bool = True) -> F:
    """Compile a function at its first call, and keep the machine code on disk if there is a writable place.

    It releases the GIL, keeps to IEEE arithmetic, and divides by zero as NumPy does. Indices are not checked.
    One that `allocates` no arrays runs without reference counts, which is faster.
    """
    dispatcher: Any = numba.njit(nogil=True, error_model="numpy", _nrt=allocates)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable.
        dispatcher._cache = _Cache(function)
    # This would import the numba extensions of all installed packages. Compiling still does; loading needs none.
    dispatcher._compilation_chain_init_hook = lambda: None
    return cast(F, dispatcher)


def subroutine(function: F) -> F:
    """A function that only compiled ones call, and that makes no arrays. It is inlined, and cached with them."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    jit: Any = numba.njit(error_model="numpy", _nrt=False, forceinline=True, **wrappers)
    return cast(F, jit(function))


def source_digest(*patterns: str) -> str:
    """Of some files of the package. Numba's cache notices a change in a subroutine only if the closure holds this."""
    paths = (path for pattern in patterns for path in sorted(Path(__file__).parents[1].glob(pattern)))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


class _Files(CompileResultCacheImpl):  # type: ignore[misc]
    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        """Numba writes its index and its code apart, so unlike machines that share a folder must not share files."""
        build = _processor(), numba.__version__, __version__, self.locator.get_source_stamp()
        return f"{super().get_filename_base(fullname, abiflags)}-{zlib.crc32(repr(build).encode()):08x}"


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache whose failures, such as a full disk or a damaged file, cost only time."""

    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba's own method sets up the whole compiler first, which takes longer than all the rest.
            rtsys.initialize(context)
            loaded = self._load_overload(signature, context)
        except Exception:
            loaded = None
            with suppress(OSError):
                self.flush()
        if loaded is None:
            _announce()
        return loaded

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, result)


@cache
def _processor() -> str:
    with suppress(RuntimeError):
        return str(binding.get_host_cpu_features().flatten())
    return str(binding.get_host_cpu_name())


@cache
def _announce() -> None:
    logging.getLogger("mcframe.progress").info("compiling for this machine, which later runs need not repeat")
