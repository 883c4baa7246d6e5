"""A streaming partial-update augmented complex LMS filter for I/Q signals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import DivergenceError
    from .canceller.canceller import Canceller
    from .core.cost import multiplications
    from .core.filter import PUACLMS
    from .telemetry.subscriber import Subscriber

__all__ = ["PUACLMS", "Canceller", "DivergenceError", "Subscriber", "multiplications"]

# Imported on first use, so that `puaclms --help` does not wait for numba.
_HOMES = {
    "Canceller": ".canceller.canceller",
    "DivergenceError": "._errors",
    "PUACLMS": ".core.filter",
    "Subscriber": ".telemetry.subscriber",
    "multiplications": ".core.cost",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__
