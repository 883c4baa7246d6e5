"""A streaming partial-update augmented complex LMS filter for I/Q signals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._errors import DivergenceError
    from .canceller.canceller import Canceller
    from .canceller.curve import learning_curve
    from .core.cost import multiplications
    from .core.filter import PUACLMS
    from .telemetry.subscriber import Subscriber

__version__: str
__all__ = [
    "PUACLMS",
    "Canceller",
    "DivergenceError",
    "Subscriber",
    "learning_curve",
    "multiplications",
]

# Imported on first use, so that `puaclms --help` does not wait for numba.
_HOMES = {
    "Canceller": ".canceller.canceller",
    "DivergenceError": "._errors",
    "PUACLMS": ".core.filter",
    "Subscriber": ".telemetry.subscriber",
    "learning_curve": ".canceller.curve",
    "multiplications": ".core.cost",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        metadata = import_module("importlib.metadata")
        try:
            return metadata.version("stream-puaclms")
        except metadata.PackageNotFoundError:  # a checkout that is not installed
            return "0+unknown"
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
