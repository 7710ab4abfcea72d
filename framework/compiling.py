"""Compiling a loop with numba. Import this only where it is needed, as numba is slow to load."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, Protocol, TypeVar, cast

import numba
from numba.core import caching, serialize

__all__ = ["compiled"]


P = ParamSpec("P")
R = TypeVar("R")


class _Compiled(Protocol[P, R]):
    py_func: Callable[P, R]

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R: ...


class _Cache(caching.FunctionCache):
    """A checksummed file for each signature. numba's own cache would run garbled machine code."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        with contextlib.suppress(Exception):
            key = self._index_key(sig, target_context.codegen())
            checksum, _, content = self._file(key).read_bytes().partition(b"\n")
            if checksum == self._checksum(content):
                stored_key, code = pickle.loads(content)
                return self._impl.rebuild(target_context, code) if stored_key == key else None
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            if self._impl.check_cachable(data):
                key = self._index_key(sig, data.codegen)
                content = serialize.dumps((key, self._impl.reduce(data)))
                with self._cache_file._open_for_write(self._file(key)) as file:
                    file.write(self._checksum(content) + b"\n" + content)

    def _file(self, key: Any) -> Path:
        digest = hashlib.sha256(repr(key).encode()).hexdigest()[:16]
        return Path(self.cache_path, f"{self._impl.filename_base}.{digest}.nbc")

    def _checksum(self, content: bytes) -> bytes:
        """It also fails for the file of another numba, or of an earlier state of the source."""
        origin = repr((numba.__version__, self._cache_file._source_stamp)).encode()
        return hashlib.sha256(origin + content).hexdigest().encode()


def compiled(function: Callable[P, R], **options: Any) -> _Compiled[P, R]:
    """Compile a function at its first call, and keep it on disk if some folder can be written.

    A damaged copy on disk is replaced. A division by zero gives infinity, as in NumPy.

    Args:
        function: Any that numba can compile.
        **options: Further arguments of ``numba.njit``.
    """
    result: Any = numba.njit(**{"error_model": "numpy", **options})(function)
    with contextlib.suppress(Exception):
        result._cache = _Cache(function)
    return cast("_Compiled[P, R]", result)
