"""The `puaclms` command. Each command imports what it needs, so that help is instant."""

import os
import sys
from importlib.metadata import version
from typing import Annotated, NoReturn

import typer

from .._errors import DivergenceError, InputError, StreamError
from . import control, demo, design, devices, run, watch
from .display import say

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (demo.demo, run.run, design.design, devices.devices, control.control, watch.watch):
    app.command()(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"puaclms {version('stream-puaclms')}")
        raise typer.Exit


@app.callback()
def _puaclms(
    _: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_show_version)
    ] = False,
) -> None:
    """Cancel and identify I/Q channels with a partial-update augmented complex LMS filter."""


def _status() -> int:
    try:
        app(prog_name="puaclms")
    except SystemExit as exit:
        return exit.code if isinstance(exit.code, int) else 0
    except InputError as error:
        say(f"puaclms: {error}")
        return 2
    except (StreamError, DivergenceError) as error:
        say(f"puaclms: {error}")
    except OSError as error:
        say(
            f"puaclms: {error.filename}: {error.strerror}"
            if error.filename
            else f"puaclms: {error}"
        )
    except MemoryError:
        say("puaclms: out of memory")
    return 1


def main() -> NoReturn:
    status = _status()
    try:
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        # Everything is closed by now. A normal exit would wait for a frozen sound card or a
        # compiler.
        os._exit(status)
