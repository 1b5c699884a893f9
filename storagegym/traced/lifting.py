"""How JAX runs a piece: its code stays as it is, and each name in it means the twin of what it meant."""

import inspect
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import jax
import numpy as np

from storagegym._jit.code_digest import is_library
from storagegym.core.system import System
from storagegym.traced.arrays import Table
from storagegym.traced.twins import TWINS
from storagegym.wrappers.base import Wrapper

_BUILTINS = {one.__name__: TWINS[one] for one in (min, max, float, int)}


def lifted(value: Any) -> Any:
    """Return the twin of a function or of a constant, or an object that refuses each use if it has none."""
    if isinstance(value, np.ndarray | jax.Array):
        return Table(value)
    if isinstance(value, np.record):
        return SimpleNamespace(**{name: lifted(value[name]) for name in value.dtype.names or ()})
    if isinstance(value, tuple):
        return type(value)(*map(lifted, value)) if hasattr(value, "_fields") else tuple(map(lifted, value))
    if isinstance(value, float | np.integer):  # with x64, a float32 is then widened as numba widens it
        return TWINS[float if isinstance(value, float) else np.uint64](value)
    if isinstance(value, int | str | np.generic | None):
        return value
    if isinstance(value, Hashable) and value in TWINS:
        return TWINS[value]
    if isinstance(value, type) and issubclass(value, tuple):
        return value
    if isinstance(value, ModuleType | System | Wrapper):
        return _Members(value)
    if inspect.ismethod(value):
        return partial(lifted(value.__func__), lifted(value.__self__))
    function = inspect.unwrap(value)  # a kernel, or a function of NumPy
    if inspect.isfunction(function) and not is_library(function.__module__):
        return partial(_call, function)
    return _Unknown(getattr(value, "__name__", type(value).__name__))


def _call(function: FunctionType, *arguments: Any, **keywords: Any) -> Any:
    code, own = function.__code__, function.__globals__
    names = {name: lifted(own[name]) for name in _names(code) if name in own}
    cells = tuple(CellType(lifted(cell.cell_contents)) for cell in function.__closure__ or ())
    twin: Callable[..., Any] = FunctionType(code, _BUILTINS | names, None, function.__defaults__, cells)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin(*arguments, **keywords)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)


class _Members:
    """A module, a system or a wrapper, whose members are lifted when they are used."""

    def __init__(self, owner: Any) -> None:
        self.__owner = owner

    def __getattr__(self, name: str) -> Any:
        return lifted(getattr(self.__owner, name))


class _Unknown:
    """Something that would run only once, while JAX traces, such as a random generator."""

    def __init__(self, name: str) -> None:
        self.__name = name

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"`{self.__name}` has no meaning in JAX")

    __getattr__ = __bool__ = __call__
