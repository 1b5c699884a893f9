"""How storagegym compiles with numba: cached on disk where it can be, and never stale."""

import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba.core.compiler import Compiler, Flags
from numba.core.targetconfig import ConfigStack
from numba.core.typing.templates import infer, infer_global, make_overload_template

from storagegym.fingerprints import code_digest

Function = TypeVar("Function", bound=Callable[..., Any])


class _Piece(Compiler):  # type: ignore[misc]
    """Leaves the optimising to the caller, which knows more. That compiles faster, and runs faster."""

    loop_over_rows = False

    def define_pipelines(self) -> Any:
        self.state.flags.noalias = self.loop_over_rows
        library = self.state.library = self.state.targetctx.codegen().create_library("piece")
        library.enable_object_caching()
        optimise = library._optimize_final_module

        def set_aside_for_callers() -> None:
            if self.loop_over_rows:
                optimise()
            library._finalized = True  # only so that numba makes its copy for linking now
            library._get_module_for_linking()
            library._finalized = False
            # Nothing calls a piece's own machine code. numba only wants a place for its environment.
            names = [one.name for one in library._final_module.global_variables if "NumbaEnv" in one.name]
            places = (f'@"{name}" = common global i8* null' for name in names)
            library._final_module = parse_assembly("\n".join(places))

        library._optimize_final_module = set_aside_for_callers
        return super().define_pipelines()


class _LoopOverRows(_Piece):
    loop_over_rows = True


PIECE = {
    "forceinline": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Piece,
}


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
    options = PIECE | options
    vars(function)["compile_options"] = repr(options)
    vars(function).pop("__wrapped__", None)  # numba would take the names of that function's arguments
    _register(function, options)
    return function


def _register(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """As numba's `register_jitable`, which would compile the function again for each kind of caller."""
    inlining = options.pop("inline", "never")
    options = {"no_cpython_wrapper": True, "nopython": True, **options}
    usual = make_overload_template(function, lambda *_, **__: function, options, False, inlining)

    class Template(usual):  # type: ignore[misc, valid-type]
        def generic(self, given: Any, named: Any) -> Any:
            caller, flags = ConfigStack.top_or_none(), Flags()
            flags.fastmath = bool(caller) and caller.fastmath  # all that a piece takes from its caller
            with ConfigStack().enter(flags):
                return super().generic(given, named)

    infer(Template)
    infer_global(function, numba.types.Function(Template))


def inline_sum(function: Function) -> Function:
    """Like `inline`, but free to reorder additions."""
    return inline(function, fastmath={"reassoc"})


def over_rows(function: Function) -> Function:
    """Like `inline`, for a loop whose arrays do not overlap. Only then can it take several rows at once."""
    return inline(function, pipeline_class=_LoopOverRows)


def replaced(constants: Any, names: tuple[str, ...]) -> Callable[..., Any]:
    """A piece that takes a named tuple of this class and a value for each name, as `_replace` does."""
    fields = ", ".join(name if name in names else f"old.{name}" for name in constants._fields)
    made: dict[str, Any] = {"__name__": constants.__module__, "Constants": constants}
    exec(f"def replace(old, {', '.join(names)}): return Constants({fields})", made)  # numba has no _replace
    return cast(Callable[..., Any], inline(made["replace"]))


def kernel(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the machine code on disk."""
    if numba.config.DISABLE_JIT:  # compiled code lets integers wrap around, and says nothing
        return np.errstate(all="ignore")(function)
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    vars(function)["compile_options"] = options
    jitted = numba.njit(**options)(function)
    # Another kernel takes this one in as a piece, and so spares it machine code of its own.
    piece = numba.njit(**options, pipeline_class=_Piece, no_cpython_wrapper=True)(function)
    jitted.get_call_template, jitted.get_overload = piece.get_call_template, piece.get_overload
    compile_for = jitted.compile

    def compile_under_its_digest(signature: Any) -> Any:
        # numba's cache notices edits to the function's own file only, so its name carries all the rest.
        if signature not in jitted.overloads:
            everything = code_digest(function, str(signature), *_tuple_classes(signature))
            function.__qualname__ = f"{function.__name__}_{everything}"
            with suppress(RuntimeError):  # no folder is writable
                jitted.enable_caching()
        try:
            with _no_collection():
                return compile_for(signature)
        except numba.TypingError as error:
            error.add_note(
                "Each function that a system's step calls needs @inline, and must not make new arrays."
            )
            raise

    jitted.compile = compile_under_its_digest
    return cast(Function, jitted)


@contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes millions of objects. Searching them for garbage would take a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def compiled_for(function: Any, arguments: tuple[Any, ...]) -> Any:
    """A kernel's machine code for arguments of these types. It checks nothing about those of a later call."""
    return function if numba.config.DISABLE_JIT else function.compile(tuple(map(numba.typeof, arguments)))


def _tuple_classes(types: Any) -> Iterator[Any]:
    """Compiled code finds a named tuple's fields by their places, and numba's cache imports its module."""
    for one in types if isinstance(types, tuple | numba.types.BaseTuple) else ():
        kind = getattr(one, "instance_class", None)
        yield getattr(kind, "_fields", None), getattr(kind, "__module__", None)
        yield from _tuple_classes(one)
