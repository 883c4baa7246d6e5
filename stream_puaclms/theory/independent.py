"""Running the filter's kernel on regressors that do not come from a delay line."""

import numpy as np

from .._errors import DivergenceError
from ..core.filter import PUACLMS
from ..core.jit import compiled, integer
from ..core.kernel import advance, settle
from ..core.state import State


@compiled
def _run(state: State, regressors: np.ndarray, desired: np.ndarray, error: np.ndarray) -> None:
    span = state.variables[0].span
    for n in range(desired.size):
        for tap in range(1, regressors.shape[1]):
            state.line[0, span - tap], state.line[1, span - tap] = (
                regressors[n, tap].real,
                regressors[n, tap].imag,
            )
        advance(state, regressors[n : n + 1], integer(0), desired[n : n + 1], error[n : n + 1])
        settle(state, error)


def process_regressors(
    f: PUACLMS, regressors: np.ndarray, desired: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Like `f.process`, but each row of `regressors` replaces the whole delay line."""
    error = np.empty_like(desired)
    _run(f._recursion.state, np.ascontiguousarray(regressors), desired, error)
    if not np.isfinite(error[-1]):
        raise DivergenceError(f"the filter diverged with mu={f.mu:g}; lower mu")
    return desired - error, error
