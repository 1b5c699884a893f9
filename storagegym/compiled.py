"""How storagegym compiles with numba: cached on disk where it can be, and never stale."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])


def inline(function: Function, **options: Any) -> Function:
    """A piece of a kernel that allocates nothing. It remains a plain function when Python calls it.

    Without reference counting, passing arrays and taking views of them is free.
    """
    options = {"forceinline": True, "error_model": "numpy", "_nrt": False, **options}
    return cast(Function, register_jitable(**options)(function))


def inline_sum(function: Function) -> Function:
    """Like `inline`, but free to reorder additions."""
    return inline(function, fastmath={"reassoc"})


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    # numba's cache notices edits to the function's own file only, so its name carries the others'.
    sources = b"".join(path.read_bytes() for path in sorted(_source_files(function, set())))
    function.__qualname__ = f"{function.__name__}_{hashlib.sha256(sources).hexdigest()[:12]}"
    options = {"nogil": True, "error_model": "numpy", **options}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**options)(function))


def _source_files(function: Any, visited: set[Any]) -> set[Path]:
    """The files of a function and of every function of this package that it calls."""
    function = getattr(function, "py_func", function)
    if not inspect.isfunction(function) or function in visited:
        return set()
    if not function.__module__.startswith("storagegym"):
        return set()
    visited.add(function)
    called = [function.__globals__.get(name) for name in function.__code__.co_names]
    called += [cell.cell_contents for cell in function.__closure__ or ()]
    own = Path(function.__code__.co_filename)
    return {own}.union(*(_source_files(callee, visited) for callee in called))
