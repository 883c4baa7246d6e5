"""The filter with everything that it needs to run unattended."""

import copy
from collections import deque
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks as check
from .._errors import DivergenceError, InputError
from .._settings import Settings
from ..core.arrays import as_pair, as_weights, sample_type
from ..core.recursion import Snapshot
from .alignment import USELESS, Aligner, past_needed
from .budget import Governor, plan
from .channel import Channel, decibels
from .engine import Engine
from .memory import CLEARED, OVERFLOWED, ROLLED_BACK

_KEPT_EVENTS = 256
_ROLLBACKS_IN_TURN = 4

Outputs = tuple[np.ndarray, np.ndarray]


class Canceller:
    """PU-ACLMS with a normalised and controlled step, a DC tap, automatic delay and a guard.

    >>> u = np.random.default_rng(0).normal(size=(20_000, 2)) @ [1, 1j]
    >>> canceller = Canceller()
    >>> estimate, error = canceller.process(u, np.roll(0.5 * u + 0.01 * u.conj(), 300))
    >>> canceller.channel().bulk_delay, round(canceller.channel().image_rejection_db)
    (300, 34)

    Args:
        taps: The filter length.
        dtype: The type of the samples. By default the first chunk decides: float32 if both its
            signals are real, else complex64. Given a type, the filter is compiled at once.
        settings: The options of `puaclms run`, with underscores; docs/reference.md lists them.
    """

    def __init__(
        self, taps: int = Settings.taps, *, dtype: DTypeLike | None = None, **settings: Any
    ) -> None:
        self._asked = Settings().changed({"taps": taps, **settings})
        self._settings = self._asked.resolved()
        self._given_dtype = None if dtype is None else sample_type(dtype)
        self._events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self._governor: Governor | None = None
        self._update_taps = self._settings.update_taps
        self._built: Engine | None = None
        self._aligner: Aligner | None = None
        if dtype is not None or self._settings.budget:  # a budget that cannot hold is refused now
            self._build(self._given_dtype or np.dtype(np.complex64))

    def process(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Filter and adapt on a chunk of any length. Returns (estimate, error), of that length.

        With a negative delay, the last samples of a chunk need reference samples that have not come
        yet, and are cancelled without them. Use `push` to wait for them instead.
        """
        estimate, error = self._run(reference, desired, may_wait=False)
        if self._engine.record["emitted"] == self._engine.record["received"]:
            return estimate, error
        rest = self.flush()
        return np.concatenate([estimate, rest[0]]), np.concatenate([error, rest[1]])

    def push(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Like `process`, but a negative delay holds that many outputs back until later calls.

        Joined end to end, and closed with `flush`, the outputs match the desired signal sample
        for sample.
        """
        return self._run(reference, desired, may_wait=True)

    def flush(self) -> Outputs:
        """The outputs that `push` is holding back. The stream may go on afterwards."""
        engine = self._engine
        start, stop = int(engine.record["emitted"]), int(engine.record["received"])
        if start == stop:
            return np.empty(0, engine.dtype), np.empty(0, engine.dtype)
        engine.record["emitted"] = stop
        return engine.preview(start, stop)

    def skip(self, count: int) -> Outputs:
        """Say that `count` samples of both signals were lost here. Returns what `flush` would."""
        count, engine = check.integer("count", count, 0, 2**63), self._engine
        held = self.flush()
        # A longer gap than the filter can see across is the same to it.
        missing = np.full(min(count, abs(engine.delay) + engine.taps), np.nan, engine.dtype)
        engine.record["emitted"] = engine.record["received"] + missing.size
        engine.record["unusable"] -= 2 * missing.size
        engine.record["skipped"] += missing.size
        self._advance(missing, missing, True)
        return held

    def configure(self, **changes: Any) -> None:
        """Change mu, update_taps, budget, sample_rate, frozen or bypass.

        A bad value changes nothing.
        """
        rebudget = not {"budget", "update_taps", "sample_rate"}.isdisjoint(changes)
        self._configure(self._asked.changed(changes, running=True), rebudget)

    def reset(self) -> None:
        """Forget the signals, the weights and the delay. Settings stay."""
        self._events.clear()
        if self._built:
            self._build(self._built.dtype, recalibrate=False)

    def set_weights(self, h: ArrayLike, g: ArrayLike | None = None, dc: complex = 0) -> None:
        """Replace the weights, in the terms of `channel`.

        The distortion branch starts from zero.
        """
        dtype, taps = self._engine.dtype, self._settings.taps
        weights = (
            as_weights("h", h, taps, dtype),
            as_weights("g", np.zeros(taps) if g is None else g, taps, dtype),
        )
        self._engine.set_weights(*weights, as_weights("dc", [dc], 1, dtype)[0])

    def channel(self) -> Channel:
        """The channel as identified so far."""
        return self._engine.channel(self._settings.sample_rate)

    def status(self) -> dict[str, Any]:
        """The present state and settings; docs/reference.md lists the keys."""
        record, settings = self._engine.record, self._settings
        step = settings.mu if settings.plain else float(record["step"])
        return {
            "taps": settings.taps,
            "update_taps": self._update_taps,
            "schedule": check.SCHEDULES[int(self._engine.recursion.variables["stochastic"])],
            "mu": settings.mu,
            "step": 0.0 if record["frozen"] else step,
            "delay": self._engine.delay,
            "alignment": self._aligner.status if self._aligner else "fixed",
            "cancellation_db": decibels(record["varying_power"], record["error_power"]),
            "non_finite": int(record["unusable"]),
            "rollbacks": int(record["rollbacks"]),
            "budget": self._asked.budget,
            "budget_ns": self._governor.budget_ns if self._governor else None,
            "frozen": bool(record["frozen"]),
            "bypass": settings.bypass,
            "sample_rate": settings.sample_rate,
        }

    def events(self) -> list[dict[str, Any]]:
        """Take the events since the last call: maps with `sample`, `kind` and `message`."""
        return [self._events.popleft() for _ in range(len(self._events))]

    def copy(self) -> Self:
        """An independent canceller in the same state."""
        return copy.deepcopy(self)

    __copy__ = copy

    @property
    def h(self) -> np.ndarray:
        return self.channel().h

    @property
    def g(self) -> np.ndarray:
        return self.channel().g

    @property
    def delay(self) -> int:
        """Samples by which the reference is delayed before the taps."""
        return self._engine.delay

    @property
    def position(self) -> int:
        """The number of samples taken in."""
        return int(self._engine.record["received"] - self._engine.record["skipped"])

    @property
    def update_taps(self) -> int:
        """The M in use: 0 if the budget has frozen adaptation."""
        return self._update_taps

    # What follows is for this package alone.

    @property
    def _engine(self) -> Engine:
        return self._built or self._build(np.dtype(np.complex64))

    def _build(self, dtype: np.dtype, recalibrate: bool = True) -> Engine:
        settings = self._settings
        searched = past_needed(settings.max_delay, settings.taps)
        past = searched if settings.delay is None else abs(settings.delay)
        self._built = engine = Engine(settings, dtype, past)
        if settings.delay is None:
            patience = 4 * int(max(settings.sample_rate or settings.max_delay, 8192))
            self._aligner = Aligner(settings.max_delay, patience)
            self._aligner.restart(engine)
        self._configure(self._asked, recalibrate)
        return engine

    def _configure(self, asked: Settings, rebudget: bool) -> None:
        settings = asked.resolved()
        if rebudget:
            self._governor, self._update_taps = plan(settings, self._engine.dtype)
        self._asked, self._settings = asked, settings
        self._apply()
        if rebudget and settings.budget:
            self._report_budget()

    def _apply(self) -> None:
        self._engine.apply(self._settings, self._update_taps)

    def _run(self, reference: ArrayLike, desired: ArrayLike, may_wait: bool) -> Outputs:
        engine = self._engine_for(reference, desired)
        u, d = as_pair(reference, desired, engine.dtype)
        if self._settings.plain:
            for name, samples in ("reference", u), ("desired", d):
                if not np.isfinite(samples).all():
                    raise InputError(
                        f"the {name} signal holds a NaN or infinite sample, which plain cannot skip"
                    )
        before = engine.record["unusable"]
        outputs = self._advance(u, d, may_wait)
        if count := int(engine.record["unusable"] - before):
            self._report("non_finite", f"skipped {count} NaN or infinite samples", count=count)
        return outputs

    def _engine_for(self, reference: ArrayLike, desired: ArrayLike) -> Engine:
        """Unless a type was given, an engine that is still unused gives way to one that suits."""
        built = self._built
        if built and (self._given_dtype is not None or built.is_used):
            return built
        size = as_pair(reference, desired, np.dtype(np.complex64))[0].size
        real = size and not (np.iscomplexobj(reference) or np.iscomplexobj(desired))
        dtype = np.dtype(np.float32 if real else np.complex64)
        return built if built and built.dtype == dtype else self._build(dtype)

    def _advance(self, u: np.ndarray, d: np.ndarray, may_wait: bool) -> Outputs:
        engine, governor = self._engine, self._governor
        room = max(0, d.size + engine.record["received"] - engine.record["emitted"])
        estimate, error = np.empty(room, d.dtype), np.empty(room, d.dtype)
        done, arrays = 0, (u, d, estimate, error)
        while True:
            if governor:
                governor.start()
            taken, given, reasons = engine.run(*arrays)
            done += given
            if governor and not self._settings.frozen and governor.stop(taken):
                self._update_taps = governor.update_taps
                self._apply()
                self._report_budget()
            if not reasons:
                break
            self._attend(reasons, may_wait)
            arrays = arrays[0][taken:], arrays[1][taken:], estimate[done:], error[done:]
        if not self._settings.guard and done and not np.isfinite(error[done - 1]):
            self._attend(OVERFLOWED, may_wait)
        return (estimate, error) if done == room else (estimate[:done], error[:done])

    def _attend(self, reasons: int, may_wait: bool) -> None:
        if reasons & OVERFLOWED:
            raise DivergenceError(
                f"the filter diverged before sample {self._engine.sample} with "
                f"mu={self._settings.mu:g}; lower mu, or leave the guard on"
            )
        if reasons & (ROLLED_BACK | CLEARED):
            self._note_rollback(
                "the last good weights" if reasons & ROLLED_BACK else "zero weights"
            )
        if self._aligner and not self._engine.record["frozen"]:
            self._aligner.review(self._engine, reasons, may_wait, self._report)

    def _note_rollback(self, target: str) -> None:
        engine = self._engine
        engine.record["rollbacks"] += 1
        cause = "the filter diverged or the channel changed: the output was louder than the input"
        self._report("rollback", f"{cause}; rolled back to {target}")
        # On periodic input the sequential schedule can diverge at any step.
        in_turn = not engine.recursion.variables["stochastic"] and self._update_taps < engine.taps
        if in_turn and engine.record["rollbacks"] >= _ROLLBACKS_IN_TURN:
            engine.recursion.configure(stochastic=True)
            self._report(
                "schedule", "the sequential schedule keeps diverging; switched to stochastic"
            )

    def _conclude(self) -> None:
        """At the end of a stream too short for the aligner to give up by itself."""
        engine, aligner = self._engine, self._aligner
        if (
            aligner
            and aligner.status == "searching"
            and engine.left > USELESS
            and engine.position > 2048
        ):
            aligner.give_up(self._report)

    def _report(self, kind: str, message: str, **details: Any) -> None:
        self._events.append(
            {"sample": self._engine.sample, "kind": kind, "message": message, **details}
        )

    def _report_budget(self) -> None:
        size, taps = self._update_taps, self._settings.taps
        action = (
            f"updating {size} of {taps} taps" if size else "adaptation is frozen; filtering goes on"
        )
        self._report("budget", f"budget {self._asked.budget}: {action}", update_taps=size)

    def _snapshot(self) -> Snapshot:
        return {
            "settings": asdict(self._asked),
            "dtype": self._engine.dtype.name,
            "engine": self._engine.snapshot(),
            "aligner": self._aligner.snapshot() if self._aligner else None,
        }

    def _restore(self, snapshot: Snapshot) -> None:
        self._engine.restore(snapshot["engine"])
        if self._aligner:
            self._aligner.restore(snapshot["aligner"])
        if Settings(**snapshot["settings"]).resolved().schedule != self._settings.schedule:
            self._engine.recursion.configure(stochastic=self._settings.schedule == "stochastic")
        self._apply()

    def __getstate__(self) -> Any:
        return self._snapshot(), self._given_dtype, list(self._events)

    def __setstate__(self, pickled: Any) -> None:
        snapshot, given_dtype, events = pickled
        Canceller.__init__(self, dtype=snapshot["dtype"], **snapshot["settings"])
        self._restore(snapshot)
        self._given_dtype, self._events = given_dtype, deque(events, _KEPT_EVENTS)
