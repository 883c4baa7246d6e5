"""The filter with everything that it needs to run unattended."""

from __future__ import annotations  # so that help shows ArrayLike by its name

import copy
import logging
from collections import deque
from collections.abc import Callable, Generator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from .. import _checks as check
from .._errors import InputError
from .._settings import Resolved, Settings
from ..core.arrays import as_pair, as_weights, sample_type
from ..core.recursion import Snapshot
from .attributes import Attributes, argument, shown, takes
from .budget import Governor, Times, calibrate, news, plan
from .channel import Channel
from .common.records import OVERFLOWED
from .fast.meter import Meter, Sums
from .findings import describe, status
from .methods.registry import method_for
from .model.terms import LONGEST, TERMS
from .model.weights import Weights
from .pipeline import Outputs, Pipeline
from .slow.work import finished
from .state.migration import upgraded
from .suppress.stage import Suppressor

_KEPT_EVENTS = 256
_DEAF = 0.9  # with this share of the output lacking its reference, nothing is being cancelled
_WHOLE = 8192  # a first chunk that is longer may be all that there is
_log = logging.getLogger("stream_puaclms")


@dataclass(frozen=True, kw_only=True)
class _Arguments(Settings):
    dtype: DTypeLike | None = argument(  # noqa: RUF009
        None,
        "The type of the samples. By default the first chunk decides: float32 if both its "
        "signals are real, else complex64. Given a type, the filter is compiled at once.",
    )


@dataclass(slots=True)
class _Lateness:
    """Kept apart, since assigning to the canceller itself is too slow for every chunk."""

    share: float = 0.0  # of the last chunk, which `process` put out without its reference
    told: bool = False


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

    With real signals and `plain`, h and g both adapt and add up, so the filter equals a textbook
    LMS, w += μ·e·u, when `mu` is μ / 2.
    """

    _is_loading = False  # a pickle opens even on a machine that is too slow for its budget

    @takes(_Arguments)
    def __init__(
        self, taps: int | str = Settings.taps, *, dtype: DTypeLike | None = None, **settings: Any
    ) -> None:
        Settings().changed(settings)  # it names a misspelt one
        self._asked = Settings(taps, **settings)  # Jedi finds the arguments by this call
        self._settings = self._asked.resolved()
        self._given_dtype = None if dtype is None else sample_type(dtype)
        self._events: deque[dict[str, Any]] = deque(maxlen=_KEPT_EVENTS)
        self._governor: Governor | None = None
        self._times: dict[type, Times] = {}  # by method; see `calibrate_ahead`
        self._update_taps = self._settings.update_taps
        self._built: Pipeline | None = None
        self._suppressor: Suppressor | None = None
        self._logged: set[str] | None = set()  # kinds of event; None once the program reads them
        self._late, self._started = _Lateness(), True
        if dtype is not None or self._settings.budget:  # a budget that cannot hold is refused now
            self._build(self._given_dtype or np.dtype(np.complex64))

    def process(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Filter and adapt on a chunk of any length. Returns (estimate, error), of that length.

        With a negative delay, the last samples of a chunk need reference samples that have not come
        yet, and are cancelled without them; a `late` event says so. Use `push` to wait for them.

        With `suppress`, both outputs are `status()["latency_samples"]` late, and start with zeros.

        Until `events` is first called, a sign of a mistake, such as unrelated inputs or a negative
        lag, is also logged as a warning.
        """
        outputs = self._run_without_waiting(reference, desired)
        if self._suppressor:
            return self._timed(self._suppressor.delay, outputs)
        return outputs

    def push(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Like `process`, but a negative delay, or `suppress`, holds outputs back for later calls.

        Joined end to end, and closed with `flush`, the outputs match the desired signal sample
        for sample.
        """
        return self._suppressed(self._run(reference, desired, may_wait=True))

    def flush(self) -> Outputs:
        """The outputs that `push` is holding back. The stream may go on afterwards.

        If a sweep is being measured, `channel` then includes its last samples too.
        """
        self._pipeline.scheduler.catch_up()
        return self._held_outputs()

    def _held_outputs(self) -> Outputs:
        estimate, error = self._suppressed(self._pipeline.flush())
        if not self._suppressor:
            return estimate, error
        rest = self._suppressor.flush()
        return np.concatenate([estimate, rest[0]]), np.concatenate([error, rest[1]])

    def skip(self, count: int) -> Outputs:
        """Say that `count` samples of both signals were lost here. Returns what `flush` would."""
        count, held = check.integer("count", count, 0, 2**63), self._held_outputs()
        missing = self._pipeline.stand_in(count)
        self._advance(missing, missing, True)
        return held

    def configure(self, **changes: Any) -> None:
        """Change mu, update_taps, budget, sample_rate, frozen or bypass.

        A bad value changes nothing.
        """
        self._change(changes)

    def reset(self) -> None:
        """Forget the signals, the weights and the delay. Settings stay."""
        self._events.clear()
        if self._built:
            self._build(self._built.dtype, recalibrate=False)

    def set_weights(
        self,
        h: ArrayLike,
        g: ArrayLike | None = None,
        dc: complex = 0,
        *,
        h3: ArrayLike | None = None,
        g3: ArrayLike | None = None,
        terms: ArrayLike | None = None,
    ) -> None:
        """Replace the weights, in the terms of `channel`. Those that are left out become zero."""
        pipeline, taps = self._pipeline, self._settings.taps
        if not self._settings.nonlinear and not (h3 is None and g3 is None and terms is None):
            raise InputError(
                "h3, g3 and terms are weights of the distortion model; turn nonlinear on"
            )
        given = [as_weights("h", h, taps, pipeline.dtype)] + [
            as_weights(name, np.zeros(taps) if w is None else w, taps, pipeline.dtype)
            for name, w in (("g", g), ("h3", h3), ("g3", g3))
        ]
        by_branch = np.reshape(given, (2, 2, taps))[: pipeline.model.branches]
        constant = complex(as_weights("dc", [dc], 1, pipeline.dtype)[0])
        if terms is not None:
            size = len(TERMS) * taps * (taps <= LONGEST)
            terms = as_weights("terms", np.ravel(terms), size, pipeline.dtype).reshape(-1, taps)
        pipeline.set_weights(Weights(by_branch[:, 0], by_branch[:, 1], constant, terms))

    def channel(self) -> Channel:
        """The channel as identified so far."""
        return finished(channel_in_steps(self))

    def status(self) -> dict[str, Any]:
        """The present state and settings; docs/telemetry.md lists the keys."""
        pipeline, settings = self._pipeline, self._settings
        found = status(pipeline, settings.sample_rate)
        if found["alignment"] == "locked" and self._late.share > _DEAF:
            found["alignment"] = "searching"
        if found["schedule"] == "periodic":
            found["duty"] *= self._update_taps / settings.taps
        return {
            "taps": settings.taps,
            "update_taps": self._update_taps,
            "mu": settings.mu,
            **found,
            **self._meter.latest().figures(settings.bypass),
            "budget": self._asked.budget,
            "budget_ns": self._governor.budget_ns if self._governor else None,
            "bypass": settings.bypass,
            "suppress": settings.suppress,
            "latency_samples": self._suppressor.latency if self._suppressor else 0,
            "sample_rate": settings.sample_rate,
        }

    def events(self) -> list[dict[str, Any]]:
        """Take the events since the last call: maps with `sample`, `kind` and `message`."""
        if self._logged is not None:
            self._logged = None
        return [self._events.popleft() for _ in range(len(self._events))]

    def copy(self) -> Self:
        """An independent canceller in the same state."""
        return copy.deepcopy(self)

    __copy__ = copy

    @property
    def h(self) -> np.ndarray:
        """A copy of the standard weights; h[k] multiplies the reference at lag delay + k."""
        return self._pipeline.present_weights().h[0].astype(self._pipeline.dtype)

    @property
    def g(self) -> np.ndarray:
        """The same for the reference's conjugate. It is zero for real signals."""
        return self._pipeline.present_weights().g[0].astype(self._pipeline.dtype)

    @property
    def delay(self) -> int:
        """Samples by which the reference is delayed before the taps."""
        return self._pipeline.delay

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
        if self._built and self.position:
            state = (
                "{0.dtype}, {method}, {0.received:,} samples, delay {delay} ({alignment}), "
                "{cancellation_db:.1f} dB of cancellation"
            ).format(self._built, **Canceller.status(self))
        return f"<{call}: {state}>"

    # What follows is for this package alone.

    def _in_force(self, name: str) -> Any:
        if name == "update_taps":
            return self._update_taps  # 0 if the budget has frozen adaptation
        resolved = name in ("mu", "sample_rate", "frozen", "bypass")
        return getattr(self._settings if resolved else self._asked, name)

    def _change(self, changes: dict[str, Any]) -> None:
        asked = self._asked.changed(changes, running=True)
        if self._built or asked.budget is not None:
            self._configure(asked, not {"budget", "update_taps", "sample_rate"}.isdisjoint(changes))
        else:  # the type of the samples is not known, so compile nothing yet
            self._settings, self._asked = asked.resolved(), asked
            self._update_taps = self._settings.update_taps

    @property
    def _pipeline(self) -> Pipeline:
        return self._built or self._build(np.dtype(np.complex64))

    @property
    def _meter(self) -> Meter:
        """That of the last stage. In a bypass only the linear one knows what it would cancel."""
        if self._suppressor and not self._settings.bypass:
            return self._suppressor.meter
        return self._pipeline.meter

    def _build(self, dtype: np.dtype, recalibrate: bool = True) -> Pipeline:
        self._built = pipeline = Pipeline(self._settings, dtype, self._report)
        self._late, self._suppressor = _Lateness(), None
        self._configure(self._asked, recalibrate)
        return pipeline

    def _configure(self, asked: Settings, rebudget: bool) -> None:
        settings, dtype = asked.resolved(), self._pipeline.dtype
        method = method_for(settings, dtype)
        if rebudget:
            times = self._times.get(method)
            hurried = times is not None and self.position > 0
            self._governor, self._update_taps = plan(
                settings, dtype, times, hurried, may_refuse=not self._is_loading
            )
        if method is not type(self._pipeline.method):
            self._change_method(settings)
        if settings.suppress and not (self._suppressor and self._suppressor.taken):
            self._suppressor = Suppressor(settings.sample_rate, self._pipeline.dtype)
        self._asked, self._settings = asked, settings
        self._apply()
        if rebudget and settings.budget:
            self._report_budget()

    def _change_method(self, settings: Resolved) -> None:
        """A budget in multiplications has come or gone."""
        old = self._pipeline
        old.scheduler.drop()  # or loading would do the running job all at once
        same = settings._replace(min_delay=old.problem.min_delay, max_delay=old.problem.max_delay)
        self._built = Pipeline(same, old.dtype, self._report)
        self._built.load(old.save())
        self._built.meter.unread[:] = old.meter.unread

    def _apply(self) -> None:
        self._pipeline.apply(self._settings, self._update_taps)

    def _run_without_waiting(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        estimate, error = self._run(reference, desired, may_wait=False)
        if error.size > _WHOLE and self._logged is not None and error.size == self.position:
            conclude(self)
            log_mistakes(self)
        if not (late := self._pipeline.held_back):
            if self._late.told:
                self._late.told = self.delay < self._pipeline.streams.reach
            return estimate, error
        self._late.share = late / (late + error.size)
        if not self._late.told:
            self._late.told = True
            self._report(
                "late", _late_message(self.delay, self._pipeline.streams.reach), delay=self.delay
            )
            log_mistakes(self)
        rest = self._pipeline.flush()
        return np.concatenate([estimate, rest[0]]), np.concatenate([error, rest[1]])

    def _suppressed(self, outputs: Outputs) -> Outputs:
        if self._suppressor:
            return self._timed(self._suppressor.push, outputs)
        return outputs

    def _timed(self, suppress: Callable[..., Outputs], outputs: Outputs) -> Outputs:
        """The suppressor's time counts against a budget."""
        if self._governor:
            self._governor.start()
        outputs = suppress(*outputs, self._settings.bypass)
        if self._governor and not self._settings.frozen:
            self._governor.pause()
        return outputs

    def _run(self, reference: ArrayLike, desired: ArrayLike, may_wait: bool) -> Outputs:
        pipeline = self._pipeline_for(reference, desired)
        u, d = as_pair(reference, desired, pipeline.dtype)
        if self._settings.plain:
            for name, samples in ("reference", u), ("desired", d):
                if not np.isfinite(samples).all():
                    raise InputError(
                        f"the {name} signal holds a NaN or infinite sample, which plain cannot skip"
                    )
        before, self._late.share = pipeline.unusable, self._late.share * (not d.size)
        outputs = self._advance(u, d, may_wait)
        if count := pipeline.unusable - before:
            self._report("non_finite", f"skipped {count} NaN or infinite samples", count=count)
        return outputs

    def _pipeline_for(self, reference: ArrayLike, desired: ArrayLike) -> Pipeline:
        """Unless a type was given, a pipeline that is still unused gives way to one that suits."""
        built = self._built
        if built and (self._given_dtype is not None or built.is_used):
            return built
        size = as_pair(reference, desired, np.dtype(np.complex64))[0].size
        real = size and not (np.iscomplexobj(reference) or np.iscomplexobj(desired))
        dtype = np.dtype(np.float32 if real else np.complex64)
        return built if built and built.dtype == dtype else self._build(dtype)

    def _advance(self, u: np.ndarray, d: np.ndarray, may_wait: bool) -> Outputs:
        pipeline, governor = self._pipeline, self._governor
        room = max(0, d.size + pipeline.held_back)
        estimate, error = np.empty(room, d.dtype), np.empty(room, d.dtype)
        done, arrays = 0, (u, d, estimate, error)
        while True:
            if governor:
                governor.start()
            taken, given, reasons = pipeline.run(*arrays)
            done += given
            if governor and not self._settings.frozen and governor.stop(taken):
                self._update_taps = governor.update_taps
                self._apply()
                self._report_budget()
            if not reasons:
                break
            self._between_frames(reasons, may_wait)
            if not may_wait:
                log_mistakes(self)
            arrays = arrays[0][taken:], arrays[1][taken:], estimate[done:], error[done:]
        if not self._settings.guard and done and not np.isfinite(error[done - 1]):
            pipeline.attend(OVERFLOWED, may_wait)
        return (estimate, error) if done == room else (estimate[:done], error[:done])

    def _between_frames(self, reasons: int, may_wait: bool) -> None:
        if self._governor:
            self._pipeline.scheduler.allowance.pace(self._governor.spare_ns)
        self._pipeline.attend(reasons, may_wait)

    def _report(self, kind: str, message: str, **details: Any) -> None:
        self._events.append(
            {"sample": self._pipeline.sample, "kind": kind, "message": message, **details}
        )

    def _report_budget(self) -> None:
        size = self._update_taps
        action = news(self._settings, size, self._pipeline.dtype.kind == "f")
        self._report("budget", f"budget {self._asked.budget}: {action}", update_taps=size)

    def _snapshot(self) -> Snapshot:
        pipeline = self._pipeline
        stages = pipeline.save() | {"suppress": self._suppressor and self._suppressor.save()}
        return {"settings": asdict(self._asked), "dtype": pipeline.dtype.name, **stages}

    def _restore(self, snapshot: Snapshot) -> None:
        self._pipeline.load(upgraded(snapshot))
        same_rate = self._settings.sample_rate in (None, snapshot["settings"].get("sample_rate"))
        if self._suppressor and snapshot.get("suppress") and same_rate:
            self._suppressor = Suppressor.load(snapshot["suppress"], self._pipeline.dtype)
        self._apply()

    def __getstate__(self) -> Any:
        return self._snapshot(), self._given_dtype, list(self._events)

    def __setstate__(self, pickled: Any) -> None:
        snapshot, given_dtype, events = pickled
        self._is_loading = True
        Canceller.__init__(self, dtype=snapshot["dtype"], **snapshot["settings"])
        del self._is_loading
        self._restore(snapshot)
        self._given_dtype, self._events = given_dtype, deque(events, _KEPT_EVENTS)


def _late_message(delay: int, reach: int) -> str:
    cause = f"the reference comes {-delay} samples late, so that many"
    if reach:
        cause = (
            f"following the clock offset reads the reference {reach} samples ahead, and the delay "
            f"is {delay}, so {reach - delay}"
        )
    return (
        f"{cause} at the end of each chunk are not cancelled; wait for it with push and flush "
        "(wait=True in GNU Radio), or delay the desired signal"
    )


# For the runner and the learning curve, which are not to touch the canceller's private members.


def take_sums(canceller: Canceller) -> np.ndarray:
    """The fields of `Sums`, over what was put out since the last call."""
    linear = canceller._pipeline.meter.take()
    if not (suppressor := canceller._suppressor):
        return linear
    total = Sums(*suppressor.meter.take())._replace(reference=Sums(*linear).reference)
    return np.array(total) if canceller._meter is suppressor.meter else linear


def calibrate_ahead(canceller: Canceller) -> None:
    """Time the filter now, so that a later budget of time does not pause the stream for that."""
    timed = canceller._asked.changed({"budget": "1us"}, running=True).resolved()
    dtype = canceller._pipeline.dtype
    canceller._times[method_for(timed, dtype)] = calibrate(timed, dtype)


def channel_in_steps(canceller: Canceller) -> Generator[None, None, Channel]:
    """`channel`, as it is at the first step. Chunks may pass between the steps."""
    return describe(canceller._pipeline, canceller._settings.sample_rate)


def conclude(canceller: Canceller) -> None:
    """The stream has ended."""
    if not canceller._pipeline.frozen:
        canceller._pipeline.scheduler.conclude()


def log_mistakes(canceller: Canceller) -> None:
    """For a program that does not read the events: the first of each kind that suggests one."""
    if (logged := canceller._logged) is None:
        return
    for event in canceller._events:
        doubtful = event["kind"] == "unrelated" or event.get("delay", 0) < 0
        if doubtful and event["kind"] not in logged:
            logged.add(event["kind"])
            _log.warning("%s", event["message"])
