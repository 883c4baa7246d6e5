"""`puaclms control`."""

import json
import sys
from typing import Annotated, Any

from typer import Argument, Option

from .. import _checks as check
from .._errors import InputError
from .display import print_json, say
from .options import numeric

_SETTERS = {
    "step": "mu",
    "mu": "mu",
    "update-taps": "update_taps",
    "m": "update_taps",
    "budget": "budget",
}
_SWITCHES = {"freeze": "frozen", "bypass": "bypass"}
_DISTORTION = ("h3", "g3", "terms")
_BARE = ("status", "reset", "get-weights", "set-weights")


def control(
    address: Annotated[
        str | None, Argument(help="The address given to `run --control`.", show_default=False)
    ] = None,
    command: Annotated[str, Argument(help="One of the commands above.")] = "status",
    value: Annotated[str | None, Argument(show_default=False)] = None,
    reference: Annotated[
        int | None, numeric("N", "The reference of the path whose weights are meant, from 0.")
    ] = None,
    desired: Annotated[int | None, numeric("N", "Its desired signal, from 0.")] = None,
    timeout: Annotated[float, numeric("SECONDS", "How long to wait for the reply.")] = 3.0,
    new_key: Annotated[
        str | None,
        Option(metavar="NAME", help="Write the CURVE keys NAME.key and NAME.key_secret, and exit."),
    ] = None,
) -> None:
    """Ask or tell a running filter, and print its reply as JSON.

    \b
    status                 step MU           update-taps M
    budget 40ns|none       freeze [on|off]   bypass [on|off]
    reset                  get-weights       set-weights < FILE.json

    \b
    Example: puaclms control tcp://127.0.0.1:5558 freeze
    With CURVE: ADDRESS,server=SERVER.key,secret=CLIENT.key_secret
    """
    from ..telemetry.control import request
    from ..telemetry.endpoints import create_keys
    from .assembly import as_bad_input

    if new_key is not None:
        with as_bad_input():
            say("wrote {} and {}".format(*create_keys(new_key)))
    elif address is None:
        raise InputError(
            "give the filter's control address, as in: puaclms control tcp://127.0.0.1:5558 status"
        )
    else:
        name, fields = _translate(command.lower().replace("_", "-"), value)
        fields |= _path(name, reference=reference, desired=desired)
        timeout = check.number("--timeout", timeout, below=1e6)
        if "h3" in fields and "h3" not in request(address, "get_weights", timeout):
            say("warning: the filter runs without --nonlinear, so the distortion is left out")
            fields = {key: fields[key] for key in fields.keys() - _DISTORTION}
        print_json(request(address, name, timeout, **fields))


def _path(command: str, **options: int | None) -> dict[str, int]:
    given = {name: index for name, index in options.items() if index is not None}
    if given and command not in ("get_weights", "set_weights"):
        raise InputError("--reference and --desired go only with get-weights and set-weights")
    return _checked(given, "--")


def _checked(path: dict[str, Any], prefix: str = "") -> dict[str, int]:
    from ..core.arrays import MOST_SIGNALS

    return {key: check.integer(prefix + key, path[key], 0, MOST_SIGNALS - 1) for key in path}


def _translate(command: str, value: str | None) -> tuple[str, dict[str, Any]]:
    if command in _SETTERS:
        if value is None:
            raise InputError(f"{command} needs a value")
        number = check.number_or_text(value)
        too_large = isinstance(number, int) and abs(number) >= 2**63
        return "set", {
            _SETTERS[command]: None if value == "none" else value if too_large else number
        }
    if command in _SWITCHES:
        if value not in (None, "on", "off"):
            raise InputError(f"{command} takes on or off, not {value!r}")
        return "set", {_SWITCHES[command]: value != "off"}
    if command not in _BARE:
        raise InputError(
            f"unknown command {command!r}; the commands are step, update-taps, budget, "
            f"{', '.join((*_SWITCHES, *_BARE))}"
        )
    if value is not None:
        raise InputError(
            f"{command} takes no value" + "; it reads standard input" * (command == "set-weights")
        )
    return command.replace("-", "_"), _read_weights() if command == "set-weights" else {}


def _read_weights() -> dict[str, Any]:
    import numpy as np

    try:
        given = json.loads(sys.stdin.buffer.read())
        weights = {
            name: np.array(given[name], float) @ [1, 1j]
            for name in ("h", "g", *_DISTORTION)
            if name == "h" or name in given
        }
        dc = [float(part) for part in given.get("dc", (0, 0))]
    except (ValueError, TypeError, KeyError, RecursionError, OverflowError) as error:
        raise InputError(
            'set-weights reads what get-weights prints: JSON with "h" and "g" as lists of [real, '
            "imaginary]"
        ) from error
    path = {name: given[name] for name in ("reference", "desired") if name in given}
    return {**weights, "dc": dc, **_checked(path)}
