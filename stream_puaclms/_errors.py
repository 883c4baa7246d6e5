"""Errors whose message is one line for the user: the thing, the cause and the way out."""

from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad usage or input. The command line exits with status 2."""


class StreamError(RuntimeError):
    """A failure while running. The command line exits with status 1."""


class DivergenceError(ArithmeticError):
    """The weights grew past the range of the number format."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or name the command that installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{module.partition('.')[0]} is not installed; "
            f'in a clone of stream-puaclms, run: pip install ".[{extra}]"'
        ) from error
