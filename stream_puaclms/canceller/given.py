"""Weights that a user gives, checked and put into the stages' form. Nothing is changed here."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import InputError
from ..core.arrays import as_weights
from .model.terms import LONGEST, TERMS
from .model.weights import Weights
from .pipeline import Pipeline

Given = dict[str, Any]  # h, g, h3, g3 and terms, or None for zeros


def with_path(pipeline: Pipeline, old: Weights, r: int, given: Given, dc: Any) -> Weights:
    """The old weights, with those of reference r replaced."""
    (references, branches, taps), dtype = pipeline.shape, pipeline.dtype
    paired = [as_weights("h", given["h"], taps, dtype)] + [
        np.zeros(taps) if given[name] is None else as_weights(name, given[name], taps, dtype)
        for name in ("g", "h3", "g3")
    ]
    by_branch = np.reshape(paired, (2, 2, taps))
    h, g = old.h.astype(complex), old.g.astype(complex)
    h[r], g[r] = by_branch[:branches, 0], by_branch[:branches, 1]
    terms = np.zeros((references, len(TERMS), taps), complex)
    if old.terms is not None:
        terms[:] = old.terms
    terms[r] = 0
    if given["terms"] is not None:
        size = len(TERMS) * taps * (taps <= LONGEST)
        terms[r].flat = as_weights("terms", np.ravel(given["terms"]), size, dtype)
    has_terms = given["terms"] is not None or terms.any()
    constant = complex(as_weights("dc", [dc], 1, dtype)[0])
    return Weights(h, g, constant, terms if has_terms and taps <= LONGEST else None)


def with_all_paths(pipelines: Sequence[Pipeline], given: Given, dc: Any) -> dict[Pipeline, Weights]:
    paths = len(pipelines), pipelines[0].shape[0]
    arrays = {name: None if w is None else np.asarray(w) for name, w in given.items()}
    for name, w in arrays.items():
        if w is not None and w.shape[:2] != paths:
            raise InputError(f"{name} must begin with the axes of h, {paths}, not {w.shape}")
    if np.shape(dc) not in ((), paths[:1]):
        raise InputError(f"dc must be one number, or one for each of {paths[0]} desired signals")
    result = {}
    for c, pipeline in enumerate(pipelines):
        weights, constant = pipeline.weights().zeroed(), np.broadcast_to(dc, paths[0])[c]
        for r in range(paths[1]):
            own = {name: None if w is None else w[c, r] for name, w in arrays.items()}
            weights = with_path(pipeline, weights, r, own, constant)
        result[pipeline] = weights
    return result
