"""The filter with everything that it needs to run unattended."""

from __future__ import annotations  # so that help shows ArrayLike by its name

import copy
import logging
import math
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
from ..core.arrays import as_pair, sample_type
from ..core.recursion import Snapshot
from .attributes import Attributes, argument, shown, takes
from .bank import Advance, Bank
from .budget import Governor, Times, calibrate, news, plan
from .channel import Channel
from .common.records import OVERFLOWED
from .fast.meter import Meter, Sums, figures
from .findings import describe, of_channel, status
from .given import with_all_paths, with_path
from .methods.registry import method_for
from .pipeline import Outputs, Pipeline
from .slow.work import finished
from .state.migration import upgraded
from .suppress.channels import Suppressors

_KEPT_EVENTS = 256
_DEAF = 0.9  # with this share of the output lacking its reference, nothing is being cancelled
_WHOLE = 8192  # a first chunk that is longer may be all that there is
_log = logging.getLogger("stream_puaclms")

Columns = tuple[int, ...]  # an array's shape after the axis of time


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

    Either signal may be an array of [time, channel], with up to 16 channels. Each desired signal is
    then cancelled from all the references, and the outputs have its shape. The first chunk fixes
    the counts, even if it is empty.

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
        self._built: Bank | None = None
        self._suppressor: Suppressors | None = None
        self._columns: tuple[Columns, Columns] = (), ()  # of the last reference and desired signal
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
            outputs = self._timed(self._suppressor.delay, outputs)
        return self._shaped(outputs)

    def push(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        """Like `process`, but a negative delay, or `suppress`, holds outputs back for later calls.

        Joined end to end, and closed with `flush`, the outputs match the desired signal sample
        for sample.
        """
        return self._shaped(self._suppressed(self._run(reference, desired, self._advance_waiting)))

    def flush(self) -> Outputs:
        """The outputs that `push` is holding back. The stream may go on afterwards.

        If a sweep is being measured, `channel` then includes its last samples too.
        """
        for pipeline in self._bank.pipelines:
            pipeline.scheduler.catch_up()
        return self._held_outputs()

    def _held_outputs(self) -> Outputs:
        outputs = self._suppressed(self._bank.flush())
        if self._suppressor:
            outputs = _joined(outputs, self._suppressor.flush())
        return self._shaped(outputs)

    def skip(self, count: int) -> Outputs:
        """Say that `count` samples of every signal were lost here. Returns what `flush` would."""
        count, held = check.integer("count", count, 0, 2**63), self._held_outputs()
        self._bank.skip(count, self._advance_waiting)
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
            self._expect(((references,), (channels,)), self._bank.dtype)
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
        bank, settings = self._bank, self._settings
        found, sums = status(bank, settings.sample_rate), [x.latest() for x in self._meters]
        if found["alignment"] == "locked" and self._late.share > _DEAF:
            found["alignment"] = "searching"
        if not bank.is_single:
            found["references"] = bank.references
            found["channels"] = [
                own.figures(settings.bypass) | of_channel(pipeline)
                for own, pipeline in zip(sums, bank.pipelines, strict=True)
            ]
        return {
            "taps": settings.taps,
            "update_taps": self._update_taps,
            "mu": settings.mu,
            **found,
            **figures(sums, settings.bypass),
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
        if self._built and self.position:
            state = (
                "{0.dtype}, {method}, {0.received:,} samples, delay {delay} ({alignment}), "
                "{cancellation_db:.1f} dB of cancellation"
            ).format(self._built.first, **Canceller.status(self))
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
            self._settings, self._asked = self._resolved(asked), asked
            self._update_taps = self._settings.update_taps

    def _resolved(self, asked: Settings) -> Resolved:
        return asked.resolved(self._settings.references, self._settings.channels)

    @property
    def _bank(self) -> Bank:
        return self._built or self._build(np.dtype(np.complex64))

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
        return linear if any(self._columns) else linear[:, 0, 0]

    @property
    def _meters(self) -> list[Meter]:
        """Those of the last stage. In a bypass only the linear one knows what it would cancel."""
        if self._suppressor and not self._settings.bypass:
            return [each.meter for each in self._suppressor.each]
        return [each.meter for each in self._bank.pipelines]

    def _build(self, dtype: np.dtype, recalibrate: bool = True) -> Bank:
        self._built = Bank(self._settings, dtype, self._report)
        self._late, self._suppressor = _Lateness(), None
        self._configure(self._asked, recalibrate)
        return self._built

    def _configure(self, asked: Settings, rebudget: bool) -> None:
        settings, dtype = self._resolved(asked), self._bank.dtype
        method = method_for(settings, dtype)
        if rebudget:
            times = self._times.get(method)
            hurried = times is not None and self.position > 0
            self._governor, self._update_taps = plan(
                settings, dtype, times, hurried, may_refuse=not self._is_loading
            )
        if method is not type(self._pipeline.method):
            self._change_method(settings)
        if settings.suppress and not (self._suppressor and self._suppressor.is_used):
            self._suppressor = Suppressors(settings.channels, settings.sample_rate, dtype)
        self._asked, self._settings = asked, settings
        self._apply()
        if rebudget and settings.budget:
            self._report_budget()

    def _change_method(self, settings: Resolved) -> None:
        """A budget in multiplications has come or gone."""
        old, problem = self._bank, self._pipeline.problem
        for pipeline in old.pipelines:
            pipeline.scheduler.drop()  # or loading would do the running job all at once
        same = settings._replace(min_delay=problem.min_delay, max_delay=problem.max_delay)
        self._built = Bank(same, old.dtype, self._report)
        self._built.load(old.save())
        for new, pipeline in zip(self._built.pipelines, old.pipelines, strict=True):
            new.meter.unread[:] = pipeline.meter.unread

    def _apply(self) -> None:
        for pipeline in self._bank.pipelines:
            pipeline.apply(self._settings, self._update_taps)

    def _run_without_waiting(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        outputs = self._run(reference, desired, self._advance)
        bank, count = self._bank, len(outputs[1])
        if count > _WHOLE and self._logged is not None and count == self.position:
            conclude(self)
            log_mistakes(self)
        if not (late := bank.held_back):
            if self._late.told:
                self._late.told = any(x.delays.min() < x.streams.reach for x in bank.pipelines)
            return outputs
        self._late.share = late / (late + count)
        if not self._late.told:
            self._late.told, pipeline = True, max(bank.pipelines, key=lambda x: x.held_back)
            delay = int(pipeline.delays.min())
            self._report("late", _late_message(delay, pipeline.streams.reach), delay=delay)
            log_mistakes(self)
        return _joined(outputs, bank.flush())

    def _shaped(self, outputs: Outputs) -> Outputs:
        return (outputs[0][:, None], outputs[1][:, None]) if self._columns[1] == (1,) else outputs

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

    def _run(self, reference: ArrayLike, desired: ArrayLike, advance: Advance) -> Outputs:
        u, d = as_pair(reference, desired, dtype := self._type_for(reference, desired), True)
        columns, bank = (u.shape[1:], d.shape[1:]), self._built
        if not bank or columns != self._columns or dtype != bank.dtype:
            bank = self._expect(columns, dtype)
        if self._settings.plain:
            for name, samples in ("reference", u), ("desired", d):
                if not np.isfinite(samples).all():
                    raise InputError(
                        f"the {name} signal holds a NaN or infinite sample, which plain cannot skip"
                    )
        before, self._late.share = bank.unusable, self._late.share * (not d.size)
        outputs = bank.run(u, d, advance)
        if count := bank.unusable - before:
            self._report("non_finite", f"skipped {count} NaN or infinite samples", count=count)
        return outputs

    def _type_for(self, reference: ArrayLike, desired: ArrayLike) -> np.dtype:
        """Unless a type was given, it is open until the filter is used."""
        bank = self._built
        if bank and (self._given_dtype is not None or bank.first.is_used or bank.is_used):
            return bank.dtype
        size = as_pair(reference, desired, np.dtype(np.complex64), True)[0].size
        real = size and not (np.iscomplexobj(reference) or np.iscomplexobj(desired))
        return np.dtype(np.float32 if real else np.complex64)

    def _expect(self, columns: tuple[Columns, Columns], dtype: np.dtype) -> Bank:
        """A bank that is still unused gives way to one that suits such signals."""
        (references, channels), bank, before = map(math.prod, columns), self._built, self._settings
        if not bank or (references, channels, dtype) != (
            bank.references,
            bank.channels,
            bank.dtype,
        ):
            if bank and bank.is_used:
                raise InputError(
                    f"the filter has {bank.references} × {bank.channels} references and desired "
                    f"signals, not {references} × {channels}; reset it, or make a new one"
                )
            self._settings = before._replace(references=references, channels=channels)
            times, self._times = self._times, {}
            try:
                bank = self._build(dtype)
            except InputError:  # too large, or over the budget
                self._settings, self._built, self._times = before, bank, times
                raise
        self._columns = columns
        return bank

    def _advance_waiting(self, pipeline: Pipeline, *arrays: np.ndarray) -> int:
        return self._advance(pipeline, *arrays, may_wait=True)

    def _advance(self, pipeline: Pipeline, *arrays: np.ndarray, may_wait: bool = False) -> int:
        """The arrays are those of `loop.run`. Returns how many samples were put out."""
        governor, done, error = self._governor, 0, arrays[-1]
        while True:
            if governor:
                governor.start()
            taken, given, reasons = pipeline.run(*arrays)
            done += given
            if governor:
                self._govern(governor, taken)
            if not reasons:
                break
            if governor:
                pipeline.scheduler.allowance.pace(governor.spare_ns / self._settings.channels)
            pipeline.attend(reasons, may_wait)
            if not may_wait:
                log_mistakes(self)
            arrays = arrays[0][taken:], arrays[1][taken:], arrays[2][given:], arrays[3][given:]
        if not self._settings.guard and done and not np.isfinite(error[done - 1]):
            pipeline.attend(OVERFLOWED, may_wait)
        return done

    def _govern(self, governor: Governor, taken: int) -> None:
        """One channel has taken so many samples."""
        if not self._settings.frozen and governor.stop(taken / self._settings.channels):
            self._update_taps = governor.update_taps
            self._apply()
            self._report_budget()

    def _report(self, kind: str, message: str, **details: Any) -> None:
        """With several signals, an event says which `desired` and `reference` it is about."""
        path: dict[str, int] = {x: details.pop(x) for x in ("desired", "reference") if x in details}
        sample = self._bank.pipelines[path.get("desired", 0)].sample
        if path and not self._bank.is_single:
            message = ", ".join(f"{name} {index}" for name, index in path.items()) + f": {message}"
            details |= path
        self._events.append({"sample": sample, "kind": kind, "message": message, **details})

    def _report_budget(self) -> None:
        size = self._update_taps
        action = news(self._settings, size, self._bank.dtype.kind == "f")
        self._report("budget", f"budget {self._asked.budget}: {action}", update_taps=size)

    def _snapshot(self) -> Snapshot:
        stages = self._bank.save() | {"suppress": self._suppressor and self._suppressor.save()}
        form = {"dtype": self._bank.dtype.name, "columns": list(map(list, self._columns))}
        return {"settings": asdict(self._asked), **form, **stages}

    def _restore(self, snapshot: Snapshot) -> None:
        self._bank.load(upgraded(snapshot))
        same_rate = self._settings.sample_rate in (None, snapshot["settings"].get("sample_rate"))
        if self._suppressor and snapshot.get("suppress") and same_rate:
            self._suppressor.load(snapshot["suppress"])
        self._apply()

    def __getstate__(self) -> Any:
        return self._snapshot(), self._given_dtype, list(self._events)

    def __setstate__(self, pickled: Any) -> None:
        snapshot, given_dtype, events = pickled
        self._is_loading = True
        Canceller.__init__(self, dtype=snapshot["dtype"], **snapshot["settings"])
        references, channels = snapshot.get("columns", ((), ()))
        self._expect((tuple(references), tuple(channels)), self._bank.dtype)
        del self._is_loading
        self._restore(snapshot)
        self._given_dtype, self._events = given_dtype, deque(events, _KEPT_EVENTS)


def _joined(first: Outputs, second: Outputs) -> Outputs:
    return np.concatenate([first[0], second[0]]), np.concatenate([first[1], second[1]])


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
    """The fields of `Sums`, over what was put out since the last call; by channel, if several."""
    bank, suppressor = canceller._bank, canceller._suppressor
    sums = [Sums(*pipeline.meter.take()) for pipeline in bank.pipelines]
    reference = sums[0].reference
    if bank.references > 1:  # the meter sums only the first, so the latest samples stand for all
        stop = bank.first.position
        latest = bank.first.references(stop - int(np.clip(sums[0].samples, 1, 2048)), stop)
        reference = sums[0].samples * float(np.mean(abs(latest).astype(float) ** 2))
    suppressed = [Sums(*each.meter.take()) for each in suppressor.each] if suppressor else []
    if suppressed and not canceller._settings.bypass:
        sums = suppressed
    result = np.array([each._replace(reference=reference) for each in sums])
    return result if bank.channels > 1 else result[0]


def calibrate_ahead(canceller: Canceller) -> None:
    """Time the filter now, so that a later budget of time does not pause the stream for that."""
    timed = canceller._resolved(canceller._asked.changed({"budget": "1us"}, running=True))
    dtype = canceller._bank.dtype
    canceller._times[method_for(timed, dtype)] = calibrate(timed, dtype)


def channel_in_steps(
    canceller: Canceller, reference: int = 0, desired: int = 0
) -> Generator[None, None, Channel]:
    """`channel`, as it is at the first step. Chunks may pass between the steps."""
    return describe(*canceller._path(reference, desired), canceller._settings.sample_rate)


def conclude(canceller: Canceller) -> None:
    """The stream has ended."""
    for pipeline in canceller._bank.pipelines:
        if not pipeline.frozen:
            pipeline.scheduler.conclude()


def log_mistakes(canceller: Canceller) -> None:
    """For a program that does not read the events: the first of each kind that suggests one."""
    if (logged := canceller._logged) is None:
        return
    for event in canceller._events:
        doubtful = event["kind"] == "unrelated" or event.get("delay", 0) < 0
        if doubtful and event["kind"] not in logged:
            logged.add(event["kind"])
            _log.warning("%s", event["message"])
