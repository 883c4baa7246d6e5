"""States that earlier releases saved, in today's terms."""

import numpy as np

from ...core.recursion import Recursion, Snapshot
from ..model.weights import Weights


def upgraded(saved: Snapshot) -> Snapshot:
    saved = _from_version_1(saved) if "engine" in saved else saved
    if "slow" in saved:
        return _without_spare_rows(saved)
    # Each search then kept its own timers. Only what they had found carries over.
    return _without_spare_rows(saved) | {
        "slow": {"beliefs": saved["synchronise"].get("search") or {}}
    }


def _without_spare_rows(saved: Snapshot) -> Snapshot:
    """A frame's signals once had two rows of scratch among them."""
    frame = saved.get("frame", {})
    if len(frame.get("signals", ())) != 5:
        return saved
    return saved | {"frame": frame | {"signals": frame["signals"][[1, 2, 4]]}}


def _from_version_1(saved: Snapshot) -> Snapshot:
    """It held one record for all the stages, and the kernel's state in its own basis."""
    old, kernel, dtype = saved["engine"], saved["engine"]["recursion"], np.dtype(saved["dtype"])
    recursion = Recursion(saved["settings"]["taps"], dtype, 1 + saved["settings"]["nonlinear"])
    recursion.restore(kernel)
    h, g, dc = recursion.weights()
    if dtype.kind == "f":
        h, g = h + g, np.zeros_like(g)
    for w in h, g:
        w[1:] *= kernel["branch_scale"]
        w[0] -= kernel["branch_overlap"] * w[1:].sum(axis=0)

    def kept(*names: str) -> Snapshot:
        return {name: old[name] for name in names}

    return {
        "weights": Weights(h[None], g[None], dc).save(),
        "screen": kept("unusable", "last_unusable", "held_until"),
        "synchronise": kept("delay", "received", "position", "emitted", "skipped")
        | {"input": old["ring"], "lock": kept("locked"), "search": {"found": old["locked"]}},
        "model": {"scale": kernel["branch_scale"], "overlap": kernel["branch_overlap"]},
        "method": {
            "name": "lms",
            "schedule": saved["settings"]["schedule"],
            "recursion": kernel,
            "control": {"variance": old["uncertainty"], "step": old["step"]},
            "offset": {"listening": old["reference_peak"] == 0},
        },
        "guard": kept("usual_ratio", "rollbacks"),
    }
