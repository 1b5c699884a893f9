"""The errors and warnings that storagegym raises on purpose."""

import importlib
from types import ModuleType


class InputError(ValueError):
    """A parameter, action or file cannot be used. The message names the cause and the remedy.

    Example:
        >>> try:
        ...     gym.make("storagegym/Home-v0", capacity_kwh=-1)
        ... except storagegym.InputError as error:
        ...     print(error)
        capacity_kwh cannot be -1: it should be greater than or equal to 0.
    """


class UnknownKeywordError(InputError, TypeError):
    """Also a `TypeError` in Python's own words, on which libraries such as TorchRL try again without it."""


class DataWarning(UserWarning):
    """The data lacks something, such as a few readings. The message says what was done about it.

    Example:
        Refuse all data that is not complete:

        >>> import warnings
        >>> warnings.simplefilter("error", storagegym.DataWarning)
    """


class ConvergenceWarning(UserWarning):
    """An iterative controller stopped at its limit of rounds, before it reached its tolerance.

    Example:
        Stop with an error when that happens:

        >>> import warnings
        >>> warnings.simplefilter("error", storagegym.ConvergenceWarning)
    """


class MissingExtraError(ImportError):
    """A feature needs packages that are installed only on request. The message names the extra.

    Example:
        >>> try:
        ...     env = storagegym.make_sb3_env("home/paper")
        ... except storagegym.MissingExtraError:
        ...     env = gym.make("storagegym/Home-v0")
    """


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"This needs the '{extra}' extra ({error}). "
            f'In a clone of storagegym, run: pip install ".[{extra}]"'
        ) from error
