"""A hash of code, which says whether something that was computed with it still holds."""

import dis
import hashlib
import importlib
import inspect
import sys
from collections.abc import Iterator
from functools import cached_property, lru_cache
from types import CodeType
from typing import Any

import numpy as np

LIBRARIES = {
    "cvxpy",
    "gymnasium",
    "highspy",
    "numba",
    "numpy",
    "pandas",
    "pydantic",
    "pydantic_core",
    "rich",
    "scipy",
    "torch",
}


def code_digest(*roots: Any) -> str:
    """Hash these functions as this process has loaded them, with all the code and constants that they name.

    Files are not read, because they may have been edited since. Comments and docstrings do not count.
    """
    return hashlib.sha256("\0".join(_describe(roots, {})).encode()).hexdigest()[:16]


def is_library(module: str | None) -> bool:
    """Tell whether a module is of Python's own library, or of a package that storagegym builds on."""
    package = (module or "").partition(".")[0]
    return package in LIBRARIES or (package in sys.stdlib_module_names and package != "__main__")


def _describe(value: Any, seen: dict[int, Any]) -> Iterator[str]:
    if isinstance(value, str | bytes | int | float | complex | np.generic | np.dtype | range | None):
        yield repr(value)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    elif isinstance(value, set | frozenset):
        yield from sorted(" ".join(_describe(member, seen)) for member in value)
    elif id(value) in seen:
        yield f"again {list(seen).index(id(value))}"
    else:
        seen[id(value)] = value  # kept alive, so that no other object takes its id
        name = getattr(value, "__name__", None) if inspect.isroutine(value) or callable(value) else None
        yield name if isinstance(name, str) else type(value).__name__
        for part in _parts(value):
            yield from _describe(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, tuple | list):
        return [getattr(value, "_fields", None), *value]
    if isinstance(value, dict):
        return [*value.keys(), *value.values()]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, classmethod | cached_property):
        return [value.__func__ if isinstance(value, classmethod) else value.func]
    if isinstance(value, type):
        if is_library(value.__module__):
            return []
        own = vars(value).items()
        members = {name: member for name, member in own if not name.startswith("__") or _own(member)}
        return [members, *value.__bases__]
    if inspect.isfunction(value) and _own(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        options = [value.__dict__.get(name) for name in ("inline_options", "kernel_options")]
        return [value.__defaults__, value.__kwdefaults__, options, *cells, *_named(value.__code__, value)]
    # A compiled, cached, bound or partly applied function.
    inner = ("py_func", "__wrapped__", "__func__", "func", "args", "keywords") if callable(value) else ()
    parts = [getattr(value, name) for name in inner if hasattr(value, name)]
    if inspect.ismethod(value):
        parts.append(value.__self__)
    if not is_library(type(value).__module__) and not type(value).__module__.startswith("storagegym"):
        parts += [type(value), getattr(value, "__dict__", None)]  # a user's solver, or its settings
    return parts


def _own(value: Any) -> bool:
    return inspect.isfunction(value) and not is_library(value.__globals__.get("__name__"))


@lru_cache(4096)  # most kernels share their pieces, and reading instructions is slow
def _instructions(code: CodeType) -> list[dis.Instruction]:
    return list(dis.get_instructions(code))


def _named(code: CodeType, function: Any) -> list[Any]:
    """List some code's instructions, and the constants, globals and members of modules that they load."""
    found: list[Any] = [code.co_argcount]
    for step in _instructions(code):
        if isinstance(step.argval, CodeType):
            found += _named(step.argval, function)
        elif step.opcode in dis.hasconst or step.opcode in dis.hasname:
            found += [
                step.opname,
                code.co_consts[step.arg or 0] if step.opcode in dis.hasconst else step.argval,
            ]
        elif step.opname != "NOP":
            found.append(f"{step.opname} {step.arg}")
        if step.opname == "LOAD_GLOBAL":
            found.append(function.__globals__.get(step.argval))
        elif step.opname == "IMPORT_NAME" and step.argval.startswith("storagegym"):
            found.append(importlib.import_module(step.argval))
    modules = [one for one in found if inspect.ismodule(one)]
    for module in modules:  # the list grows, for names like `package.module.CONSTANT`
        if not is_library(module.__name__):
            members = [vars(module)[name] for name in code.co_names if name in vars(module)]
            modules += [one for one in members if inspect.ismodule(one) and one not in modules]
            found += members
    return found
