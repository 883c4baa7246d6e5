"""The settings as arguments and as attributes, for `help`, editors and type checkers."""

import difflib
import inspect
import textwrap
import warnings
from collections.abc import Callable
from dataclasses import field, fields
from typing import TYPE_CHECKING, Any, Concatenate, Generic, ParamSpec, Self, TypeVar, overload

from .._settings import LIVE, Settings

P = ParamSpec("P")
T = TypeVar("T")

_HELP = {each.name: each.metadata["help"] for each in fields(Settings)}
_ALIKE = 0.8  # difflib's ratio, from which a name is taken for a slip of the pen


def takes(
    declared: Callable[P, Settings],
) -> Callable[[Callable[..., None]], Callable[Concatenate[Any, P], None]]:
    """Show the fields of a dataclass of settings in place of an `__init__`'s `**settings`."""

    def decorate(init: Any) -> Any:
        signature = inspect.signature(init)
        own = {n: p for n, p in signature.parameters.items() if p.kind != p.VAR_KEYWORD}
        added = [
            p.replace(kind=p.KEYWORD_ONLY)
            for name, p in inspect.signature(declared).parameters.items()
            if name not in own
        ]
        init.__signature__ = signature.replace(parameters=[*own.values(), *added])
        init.__doc__ = "A setting marked live can change later.\n\nArgs:\n" + "\n".join(
            textwrap.fill(
                f"{each.name}{' (live)' * each.metadata['live']}: {each.metadata['help']}",
                88,
                initial_indent=" " * 4,
                subsequent_indent=" " * 8,
            )
            for each in fields(declared)  # type: ignore[arg-type]
        )
        return init

    return decorate


def argument(default: Any, text: str) -> Any:
    """A field for a dataclass that adds arguments to the settings."""
    return field(default=default, metadata={"help": text, "live": False})


def shown(asked: Settings) -> list[str]:
    """The arguments that give these settings: the length, and what is not the default."""
    values = ((each, getattr(asked, each.name)) for each in fields(Settings))
    return [f"{f.name}={v!r}" for f, v in values if f.name == "taps" or v != f.default]


class Live(Generic[T]):
    """A setting that reads as the value in force. Assigning None restores an automatic one."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name, self.__doc__ = name, f"{_HELP[name]} It can be assigned between chunks."

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: "Attributes", owner: type) -> T: ...
    def __get__(self, instance: "Attributes | None", owner: type) -> Any:
        if instance is None:
            return self
        if not instance._started and self._name in vars(instance):
            return vars(instance)[self._name]
        return instance._in_force(self._name)

    def __set__(self, instance: "Attributes", value: T | None) -> None:
        if instance._started:
            instance._change({self._name: value})
        else:  # a subclass notes it before it calls __init__
            vars(instance)[self._name] = value


class Attributes:
    """Assigning a live setting applies it, and assigning another is not passed over in silence.

    Programs may keep attributes of their own here, so an unknown name is never an error, and a
    subclass may use the name of a fixed setting.
    """

    mu = Live[float]()
    update_taps = Live[int]()
    budget = Live[str | None]()
    sample_rate = Live[float | None]()
    frozen = Live[bool]()
    bypass = Live[bool]()

    _started = False

    def _in_force(self, name: str) -> Any:
        raise NotImplementedError

    def _change(self, changes: dict[str, Any]) -> None:
        raise NotImplementedError

    if not TYPE_CHECKING:  # it would make a type checker accept any name

        def __setattr__(self, name: str, value: Any) -> None:
            if self._started and not name.startswith("_") and name not in LIVE:
                _check_assignment(self, name, value)
            super().__setattr__(name, value)


def _check_assignment(instance: Attributes, name: str, value: Any) -> None:
    kind = type(instance)
    if not kind.__module__.startswith("stream_puaclms."):
        return
    if name in _HELP:
        if hasattr(value, "__array__") or value != instance._in_force(name) or name == "delay":
            raise AttributeError(
                f"{name} cannot change while running; make a new {kind.__name__}({name}=...). "
                f"These can be assigned: {', '.join(LIVE)}"
            )
    elif name not in vars(instance) and (
        alike := difflib.get_close_matches(name.lower(), _HELP, 1, _ALIKE)
    ):
        message = (
            f"{name} is not a setting, so assigning it has no effect; did you mean {alike[0]}?"
        )
        warnings.warn(message, stacklevel=3)
