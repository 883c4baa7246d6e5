"""Command-line options: those that take a number, and those made from the settings."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, get_args

import typer

from .._checks import number_or_text
from .._settings import Settings

_METAVARS = {
    "taps": "N|TIME",
    "schedule": "NAME",
    "delay": "N|auto",
    "budget": "COST",
    "method": "NAME",
    "memory": "LENGTH",
    "sample_rate": "HZ",
    "carrier_offset": "HZ|auto",
    "clock_offset": "PPM|auto",
}


def numeric(metavar: str, text: str) -> Any:
    """An option that takes a number, which may be written as 1e4 or 2.4M."""
    return typer.Option(metavar=metavar, help=text, parser=_number)


def _number(given: object) -> Any:
    if isinstance(value := number_or_text(str(given)), str):
        raise typer.BadParameter(f"{given!r:.60} is not a number such as 2400, 2.4e3, 2.4k or 1M")
    return value


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer an option for each setting in place of the command's `**settings`."""
    signature = inspect.signature(command)
    *parameters, _ = signature.parameters.values()
    for field in fields(Settings):
        flag = field.name.replace("_", "-")
        names = f"--{flag}/--no-{flag}" if field.default is True else f"--{flag}"
        kinds = set(get_args(field.type) or [field.type])
        parser = (number_or_text if str in kinds else _number) if kinds & {int, float} else None
        option = typer.Option(
            names,
            help=field.metadata["help"],
            metavar=_METAVARS.get(field.name, parser and ("N" if int in kinds else "X")),
            parser=parser,
            show_default=field.name == "taps",
        )
        kind: Any = str | None if str in kinds else field.type
        parameters.append(
            inspect.Parameter(
                field.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=field.default,
                annotation=Annotated[kind, option],
            )
        )
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command
