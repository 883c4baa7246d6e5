"""Command-line options made from the one declaration of the settings."""

import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Annotated, Any, get_args

import typer

from .._settings import Settings

_METAVARS = {
    "schedule": "NAME",
    "delay": "N|auto",
    "budget": "COST",
    "method": "NAME",
    "memory": "LENGTH",
    "carrier_offset": "HZ|auto",
    "clock_offset": "PPM|auto",
}


def with_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer an option for each setting in place of the command's `**settings`."""
    signature = inspect.signature(command)
    *parameters, _ = signature.parameters.values()
    for field in fields(Settings):
        flag = field.name.replace("_", "-")
        names = f"--{flag}/--no-{flag}" if field.default is True else f"--{flag}"
        option = typer.Option(
            names,
            help=field.metadata["help"],
            metavar=_METAVARS.get(field.name),
            show_default=field.name == "taps",
        )
        kind: Any = str | None if str in get_args(field.type) else field.type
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


def number_or_text(text: str | None) -> Any:
    """What the checks expect; they name whatever is left as text."""
    for kind in int, float:
        try:
            return kind(text)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            continue
    return text
