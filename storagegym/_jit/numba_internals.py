"""Shortcuts through numba's private names, which compile faster and give faster code.

numba may change those names at any time. They are tried on a small function before their first use, and if
anything differs, everything is compiled the public way.
"""

import warnings
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
from numba.core.compiler import Compiler
from numba.extending import register_jitable

_PRIVATE_OPTIONS = ("_nrt", "no_cfunc_wrapper", "no_cpython_wrapper")
# None until they have been tried. Unlike a list, a namespace keeps this out of each digest of code.
_trial = SimpleNamespace(works=None)


def usable() -> bool:
    """Tell whether the shortcuts work with this numba. The first call tries them."""
    if _trial.works is None:
        _trial.works = True  # for the trial itself
        try:
            _try_out()
        except Exception as error:  # a changed numba may raise anything
            _give_up(error)
    return bool(_trial.works)


def _give_up(error: Exception) -> None:
    warned, _trial.works = _trial.works is False, False
    if not warned:
        warnings.warn(
            f"numba {numba.__version__} differs from the releases that storagegym knows ({error!r:.100}). "
            "Results are the same, but steps are slower. Upgrade storagegym, or install an earlier numba.",
            stacklevel=2,
        )


def _try_out() -> None:
    def doubled(value: int) -> int:
        return 2 * value

    register(doubled, {"forceinline": True, "pipeline_class": LoopOverRows})
    if numba.njit(lambda value: doubled(value) + 1)(20) != 41:
        raise ArithmeticError("a compiled function gave a wrong number")


def known_options(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out the private options that this numba lacks."""
    known = getattr(numba.core.cpu, "CPUTargetOptions", None)
    if missing := [name for name in _PRIVATE_OPTIONS if name in options and not hasattr(known, name)]:
        _give_up(AttributeError(missing[0]))
    return {name: value for name, value in options.items() if name not in missing}


class Piece(Compiler):  # type: ignore[misc]
    """Leaves the optimising to the caller, which knows more. That compiles faster, and runs faster."""

    loop_over_rows = False

    def define_pipelines(self) -> Any:
        if usable():
            self._leave_to_callers()
        return super().define_pipelines()

    def _leave_to_callers(self) -> None:
        from llvmlite.binding import parse_assembly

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


class LoopOverRows(Piece):
    loop_over_rows = True


def register(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let compiled code call a function."""
    try:
        _register_once(function, known_options({"no_cpython_wrapper": True, "nopython": True, **options}))
    except Exception as error:  # a changed numba may raise anything
        _give_up(error)
        register_jitable(**known_options(options))(function)


def _register_once(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Do what numba's `register_jitable` does, without compiling again for each kind of caller."""
    from numba.core.compiler import Flags
    from numba.core.targetconfig import ConfigStack
    from numba.core.typing.templates import infer, infer_global, make_overload_template

    inlining = options.pop("inline", "never")
    usual = make_overload_template(function, lambda *_, **__: function, options, False, inlining)

    class Template(usual):  # type: ignore[misc, valid-type]
        def generic(self, given: Any, named: Any) -> Any:
            if not usable():
                return super().generic(given, named)
            caller, flags = ConfigStack.top_or_none(), Flags()
            flags.fastmath = bool(caller) and caller.fastmath  # all that a piece takes from its caller
            with ConfigStack().enter(flags):
                return super().generic(given, named)

    infer(Template)
    infer_global(function, numba.types.Function(Template))


def call_as_piece(jitted: Any, function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let another kernel take this one in as a piece, which spares it machine code of its own."""
    piece = numba.njit(**known_options({**options, "no_cpython_wrapper": True}), pipeline_class=Piece)(
        function
    )
    try:
        jitted.get_call_template, jitted.get_overload = piece.get_call_template, piece.get_overload
    except AttributeError as error:
        _give_up(error)


def cache_by_name(jitted: Any) -> None:
    """Let the name of its files alone decide whether a function's cached machine code holds.

    numba's own key hashes a pickle of the closure. That changes with the modules that a process has imported,
    and with the way in which it was started.
    """
    try:
        jitted._cache._index_key = lambda signature, codegen: (signature, codegen.magic_tuple())
    except AttributeError as error:
        _give_up(error)
