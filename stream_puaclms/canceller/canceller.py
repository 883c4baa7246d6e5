"""The filter with everything that it needs to run unattended."""

from __future__ import annotations  # so that help shows ArrayLike by its name

import copy
from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks as check
from .._errors import InputError
from .._settings import Resolved, Settings
from ..core.arrays import sample_type
from .attributes import Attributes, argument, shown, takes
from .bank import Bank
from .channel import Channel
from .common.outputs import Outputs
from .engine import Engine
from .events import EventLog
from .findings import describe, status
from .given import with_all_paths, with_path
from .pipeline import Pipeline
from .slow.work import finished


@dataclass(frozen=True, kw_only=True)
class _Arguments(Settings):
    dtype: DTypeLike | None = argument(  # noqa: RUF009
        None,
        "The type of the samples. By default the first chunk decides: float32 if both its "
        "signals are real, else complex64. Given a type, the filter is compiled at once.",
    )


class Canceller(Attributes):
    """PU-ACLMS with a normalised and controlled step, a DC tap, automatic delay and a guard.

    >>> u = np.random.default_rng(0).normal(size=(20_000, 2)) @ [1, 1j]
    >>> canceller = Canceller()
    >>> estimate, error = canceller.process(u, np.roll(0.5 * u + 0.01 * u.conj(), 300))
    >>> canceller.channel().bulk_delay, round(canceller.channel().image_rejection_db)
    (300, 34)

    The arguments are the options of `puaclms run`, with underscores. The live ones are also
    attributes, which can be assigned between chunks:

    >>> canceller.frozen = True
    >>> canceller.mu, canceller.status()["frozen"]
    (1.0, True)

    Either signal may be an array of [time, channel], with up to 16 channels. Each desired signal is
    then cancelled from all the references, and the outputs have its shape. The first chunk fixes
    the counts, even if it is empty.

    With real signals and `plain`, h and g both adapt and add up, so the filter equals a textbook
    LMS, w += μ·e·u, when `mu` is μ / 2.
    """

    @takes(_Arguments)
    def __init__(
        self, taps: int | str = Settings.taps, *, dtype: DTypeLike | None = None, **settings: Any
    ) -> None:
        Settings().changed(settings)  # it names a misspelt one
        asked = Settings(taps, **settings)  # Jedi finds the arguments by this call
        self._engine = engine = Engine(asked, None if dtype is None else sample_type(dtype))
        self._started = True
        if dtype is not None or asked.budget:  # a budget that cannot hold is refused now
            engine.build(engine.given_dtype or np.dtype(np.complex64))

    def process(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Filter and adapt on a chunk of any length. Returns (estimate, error), of that length.

        With a negative delay, the last samples of a chunk need reference samples that have not come
        yet, and are cancelled without them; a `late` event says so. Use `push` to wait for them.

        With `suppress`, both outputs are `status()["latency_samples"]` late, and start with zeros.

        Until `events` is first called, a sign of a mistake, such as unrelated inputs or a negative
        lag, is also logged as a warning.
        """
        return self._engine.process(reference, desired)

    def push(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Like `process`, but a negative delay, or `suppress`, holds outputs back for later calls.

        Joined end to end, and closed with `flush`, the outputs match the desired signal sample
        for sample.
        """
        return self._engine.push(reference, desired)

    def flush(self) -> Outputs:
        """The outputs that `push` is holding back. The stream may go on afterwards.

        If a sweep is being measured, `channel` then includes its last samples too.
        """
        for pipeline in self._bank.pipelines:
            pipeline.scheduler.catch_up()
        return self._engine.flush()

    def skip(self, count: int) -> Outputs:
        """Say that `count` samples of every signal were lost here. Returns what `flush` would."""
        return self._engine.skip(check.integer("count", count, 0, 2**63))

    def configure(self, **changes: Any) -> None:
        """Change mu, update_taps, budget, sample_rate, frozen or bypass.

        A bad value changes nothing.
        """
        self._change(changes)

    def reset(self) -> None:
        """Forget the signals, the weights and the delay. Settings stay."""
        self._engine.events.unread.clear()
        if bank := self._engine.built:
            self._engine.build(bank.dtype, rebudget=False)

    def set_weights(
        self,
        h: ArrayLike,
        g: ArrayLike | None = None,
        dc: complex = 0,
        *,
        h3: ArrayLike | None = None,
        g3: ArrayLike | None = None,
        terms: ArrayLike | None = None,
        reference: int = 0,
        desired: int = 0,
    ) -> None:
        """Replace one path's weights, in the terms of `channel`. Those left out become zero.

        With an `h` of [desired, reference, tap] it replaces those of all the paths. The other
        weights then have those two axes too, and `dc` has the first.
        """
        if not self._settings.nonlinear and not (h3 is None and g3 is None and terms is None):
            raise InputError(
                "h3, g3 and terms are weights of the distortion model; turn nonlinear on"
            )
        given = {"h": h, "g": g, "h3": h3, "g3": g3, "terms": terms}
        if getattr(h, "ndim", 1) == 3:
            channels, references, _ = np.shape(h)
            self._engine.expect(((references,), (channels,)), self._bank.dtype)
            new = with_all_paths(self._bank.pipelines, given, dc)
        else:
            pipeline, r = self._path(reference, desired)
            new = {pipeline: with_path(pipeline, pipeline.present_weights(), r, given, dc)}
        for pipeline, weights in new.items():
            pipeline.set_weights(weights)

    def channel(self, reference: int = 0, desired: int = 0) -> Channel:
        """The path from one reference to one desired signal, as identified so far."""
        return finished(channel_in_steps(self, reference, desired))

    def status(self) -> dict[str, Any]:
        """The present state and settings; docs/telemetry.md lists the keys."""
        return status(self._engine)

    def events(self) -> list[dict[str, Any]]:
        """Take the events since the last call: maps with `sample`, `kind` and `message`."""
        return self._engine.events.take()

    def copy(self) -> Self:
        """An independent canceller in the same state."""
        return copy.deepcopy(self)

    __copy__ = copy

    @property
    def h(self) -> np.ndarray:
        """A copy of the standard weights; h[k] multiplies the reference at lag delay + k.

        With two-dimensional inputs it is [desired, reference, tap].
        """
        return self._linear_weights()[0]

    @property
    def g(self) -> np.ndarray:
        """The same for the reference's conjugate. It is zero for real signals."""
        return self._linear_weights()[1]

    @property
    def delay(self) -> Any:
        """Samples by which the reference is delayed before the taps.

        With several signals it is an array of [desired, reference].
        """
        bank = self._bank
        return bank.first.delay if bank.is_single else np.array([x.delays for x in bank.pipelines])

    @property
    def position(self) -> int:
        """The number of samples taken in."""
        return self._pipeline.received

    @cached_property
    def taps(self) -> int:
        """The filter length N."""
        return self._settings.taps

    def __repr__(self) -> str:
        call, state = f"{type(self).__name__}({', '.join(shown(self._asked))})", "no samples yet"
        if self._engine.built and self.position:
            state = (
                "{0.dtype}, {method}, {0.received:,} samples, delay {delay} ({alignment}), "
                "{cancellation_db:.1f} dB of cancellation"
            ).format(self._pipeline, **Canceller.status(self))
        return f"<{call}: {state}>"

    # What follows is for this package alone.

    def _in_force(self, name: str) -> Any:
        if name == "update_taps":
            return self._engine.update_taps
        resolved = name in ("mu", "sample_rate", "frozen", "bypass")
        return getattr(self._settings if resolved else self._asked, name)

    def _change(self, changes: dict[str, Any]) -> None:
        self._engine.change(changes)

    @property
    def _asked(self) -> Settings:
        return self._engine.asked

    @property
    def _settings(self) -> Resolved:
        return self._engine.settings

    @property
    def _bank(self) -> Bank:
        return self._engine.bank

    @property
    def _pipeline(self) -> Pipeline:
        """That of the first desired signal."""
        return self._bank.first

    def _path(self, reference: int, desired: int) -> tuple[Pipeline, int]:
        bank = self._bank
        pipeline = bank.pipelines[check.integer("desired", desired, 0, bank.channels - 1)]
        return pipeline, check.integer("reference", reference, 0, bank.references - 1)

    def _linear_weights(self) -> np.ndarray:
        """h and g."""
        weights = [each.present_weights()[:2] for each in self._bank.pipelines]
        linear = np.array(weights)[..., 0, :].swapaxes(0, 1).astype(self._bank.dtype, order="C")
        return linear if any(self._engine.columns) else linear[:, 0, 0]

    def __getstate__(self) -> Any:
        return self._engine.save(), self._engine.given_dtype, list(self._engine.events.unread)

    def __setstate__(self, pickled: Any) -> None:
        snapshot, given_dtype, events = pickled
        self._engine, self._started = Engine.restored(snapshot, given_dtype), True
        self._engine.events = EventLog(events)


def channel_in_steps(
    canceller: Canceller, reference: int = 0, desired: int = 0
) -> Generator[None, None, Channel]:
    """`channel`, as it is at the first step. Chunks may pass between the steps."""
    return describe(*canceller._path(reference, desired), canceller._settings.sample_rate)


def engine_of(canceller: Canceller) -> Engine:
    """For the runner, the telemetry and the state file."""
    return canceller._engine
