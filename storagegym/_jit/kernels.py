"""How storagegym compiles with numba: cached on disk where it can be, and never stale."""

import gc
import secrets
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from storagegym._jit.checksums import CachedCode
from storagegym._jit.code_digest import code_digest
from storagegym._jit.numba_internals import (
    LoopOverRows,
    Piece,
    cache_by_name,
    call_as_piece,
    known_options,
    register,
)
from storagegym._util.progress import compiling

Function = TypeVar("Function", bound=Callable[..., Any])

OPTIONS = "inline_options"  # the attribute in which a piece keeps them

PIECE = known_options(
    {
        "forceinline": True,
        "error_model": "numpy",
        "_nrt": False,
        "no_cfunc_wrapper": True,
        "pipeline_class": Piece,
    }
)


def inline(function: Function, **options: Any) -> Function:
    """Mark a function as a part of the compiled step. It remains a plain function when Python calls it.

    The function may work on numbers, tuples and arrays that exist already. It must not make new arrays.

    Args:
        function: A function that numba can compile.
        **options: Options of numba's compiler, such as `fastmath`.

    Returns:
        The same function, which compiled code can now call.

    Example:
        >>> from storagegym.building import inline
        >>> @inline
        ... def fee(bought):
        ...     return 0.01 * max(bought, 0.0)
        >>> fee(2.0)
        0.02
    """
    function.__dict__[OPTIONS] = options
    function.__dict__.pop("__wrapped__", None)  # numba would take the names of that function's arguments
    register(function, PIECE | options)
    return function


def is_inline(function: Callable[..., Any]) -> bool:
    """Tell whether a function was marked with `inline`."""
    return OPTIONS in function.__dict__


def inline_again(function: Callable[..., Any]) -> None:
    """Mark the copy of a marked function, as another process gets it."""
    inline(function, **function.__dict__[OPTIONS])


def inline_sum(function: Function) -> Function:
    """Mark a function as `inline` does, and let the compiler reorder its additions."""
    return inline(function, fastmath={"reassoc"})


def over_rows(function: Function) -> Function:
    """Mark a loop whose arrays do not overlap as `inline` does. It can then take several rows at once."""
    return inline(function, pipeline_class=LoopOverRows)


def replaced(constants: Any, names: tuple[str, ...]) -> Callable[..., Any]:
    """Make a piece that takes a named tuple of this class and a value for each name, as `_replace` does."""
    fields = ", ".join(name if name in names else f"old.{name}" for name in constants._fields)
    made: dict[str, Any] = {"__name__": constants.__module__, "Constants": constants}
    exec(f"def replace(old, {', '.join(names)}): return Constants({fields})", made)  # numba has no _replace
    return cast(Callable[..., Any], inline(made["replace"]))


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    if numba.config.DISABLE_JIT:  # compiled code lets integers wrap around, and says nothing
        return np.errstate(all="ignore")(function)
    options = known_options({"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options})
    function.__dict__["kernel_options"] = options
    jitted = numba.njit(**options)(function)
    call_as_piece(jitted, function, options)
    compile_for = jitted.compile

    def compile_under_its_digest(signature: Any) -> Any:
        if signature in jitted.overloads:
            return compile_for(signature)
        # numba's cache notices edits to the function's own file only, so its name carries all the rest.
        cached = _checked_cache(jitted, code_digest(function, str(signature), *_tuple_classes(signature)))
        misses = jitted.stats.cache_misses.total()
        try:
            with _no_collection(), nullcontext() if cached and cached.exists else compiling():
                machine_code = compile_for(signature)
        except numba.TypingError as error:
            error.add_note(
                "Each function that a system's step calls needs @inline, and must not make new arrays."
            )
            raise
        except OSError:  # it is compiled, and the disk has no room for it
            return compile_for(signature)
        if cached is not None and jitted.stats.cache_misses.total() > misses:
            cached.vouch()
        return machine_code

    jitted.compile = compile_under_its_digest
    return cast(Function, jitted)


def _checked_cache(jitted: Any, digest: str) -> CachedCode | None:
    """Turn on numba's cache under a name of its own. There is none if no folder is writable."""
    function = jitted.py_func
    for name in (digest, secrets.token_hex(8)):  # the second, if a damaged file cannot be removed
        function.__qualname__ = f"{function.__name__}_{name}"
        with suppress(RuntimeError, OSError):
            jitted.enable_caching()
            cache_by_name(jitted)
            cached = CachedCode(jitted.stats.cache_path, name)
            cached.discard_if_damaged()
            return cached
    return None


@contextmanager
def _no_collection() -> Iterator[None]:
    """Pause the search for garbage, which would take a tenth of the compiler's time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def compiled_for(function: Any, arguments: tuple[Any, ...]) -> Any:
    """Give a kernel's machine code for arguments of these types. It checks nothing in a later call."""
    return function if numba.config.DISABLE_JIT else function.compile(tuple(map(numba.typeof, arguments)))


def _tuple_classes(types: Any) -> Iterator[Any]:
    """List the fields and modules of named tuples, on which cached machine code depends."""
    for one in types if isinstance(types, tuple | numba.types.BaseTuple) else ():
        if isinstance(one, numba.types.BaseNamedTuple):
            yield one.fields, one.instance_class.__module__
        yield from _tuple_classes(one)
