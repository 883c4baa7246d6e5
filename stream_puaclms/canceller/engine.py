"""What is behind `Canceller`: the stages that suit its settings and its signals, kept in budget."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._settings import Resolved, Settings
from ..core.arrays import as_pair
from ..core.recursion import Snapshot
from .bank import Bank
from .budget import Governor, Times, calibrate, news, plan
from .common.outputs import Outputs, joined
from .common.records import OVERFLOWED
from .events import EventLog
from .fast.meter import Meter, Sums
from .methods.registry import method_for
from .pipeline import Pipeline
from .state.migration import upgraded
from .suppress.channels import Suppressors

WHOLE = 8192  # a first chunk that is longer may be all that there is
LATEST = 2048  # samples that show the power of several references

Columns = tuple[int, ...]  # an array's shape after the axis of time
FLAT = (), ()  # of both signals


class Engine:
    """The stages are built when they are first needed, since the first chunk decides their type."""

    def __init__(self, asked: Settings, dtype: np.dtype | None) -> None:
        self.asked, self.settings, self.given_dtype = asked, asked.resolved(), dtype
        self.update_taps = self.settings.update_taps  # 0 if the budget has frozen adaptation
        self.events = EventLog()
        self.built: Bank | None = None
        self._in_use: Bank | None = None  # the same, once it is known to have had samples
        self.governor: Governor | None = None
        self.suppressor: Suppressors | None = None
        self.columns: tuple[Columns, Columns] = FLAT  # of the last reference and desired signal
        self.late_share = 0.0  # of the last chunk, which `process` put out without its reference
        self._told_late = self._may_wait = False
        self._times: dict[type, Times] = {}  # by method; see `calibrate_ahead`

    @property
    def bank(self) -> Bank:
        return self.built or self.build(np.dtype(np.complex64))

    # Settings

    def build(self, dtype: np.dtype, rebudget: bool = True, may_refuse: bool = True) -> Bank:
        self.built, self._in_use = Bank(self.settings, dtype, self._report), None
        self.suppressor, self.late_share, self._told_late = None, 0.0, False
        self._configure(self.asked, rebudget, may_refuse)
        return self.built

    def expect(self, columns: tuple[Columns, Columns], dtype: np.dtype) -> Bank:
        """A bank that is still unused gives way to one that suits such signals."""
        (references, channels), bank = map(math.prod, columns), self.built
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
            before = self.settings, self.built, self.suppressor, self._times
            self.settings, self._times = self.asked.resolved(references, channels), {}
            try:
                bank = self.build(dtype)
            except InputError:  # too large, or over the budget
                self.settings, self.built, self.suppressor, self._times = before
                raise
        self.columns = columns
        return bank

    def change(self, changes: dict[str, Any]) -> None:
        asked = self.asked.changed(changes, running=True)
        if self.built or asked.budget is not None:
            self._configure(asked, not {"budget", "update_taps", "sample_rate"}.isdisjoint(changes))
        else:  # the type of the samples is not known, so compile nothing yet
            self.settings, self.asked = self._resolved(asked), asked
            self.update_taps = self.settings.update_taps

    def calibrate_ahead(self) -> None:
        """Time the filter now, so that a later budget of time does not pause the stream."""
        timed = self._resolved(self.asked.changed({"budget": "1us"}, running=True))
        self._times[method_for(timed, self.bank.dtype)] = calibrate(timed, self.bank.dtype)

    def _resolved(self, asked: Settings) -> Resolved:
        return asked.resolved(self.settings.references, self.settings.channels)

    def _configure(self, asked: Settings, rebudget: bool, may_refuse: bool = True) -> None:
        settings, dtype = self._resolved(asked), self.bank.dtype
        method = method_for(settings, dtype)
        if rebudget:
            times = self._times.get(method)
            hurried = times is not None and self.bank.first.received > 0
            self.governor, self.update_taps = plan(settings, dtype, times, hurried, may_refuse)
        if method is not type(self.bank.first.method):
            self._change_method(settings)
        if settings.suppress and not (self.suppressor and self.suppressor.is_used):
            self.suppressor = Suppressors(settings.channels, settings.sample_rate, dtype)
        self.asked, self.settings = asked, settings
        self._apply()
        if rebudget and settings.budget:
            self._report_budget()

    def _change_method(self, settings: Resolved) -> None:
        """A budget in multiplications has come or gone."""
        old, problem = self.bank, self.bank.first.problem
        for pipeline in old.pipelines:
            pipeline.scheduler.drop()  # or loading would do the running job all at once
        same = settings._replace(min_delay=problem.min_delay, max_delay=problem.max_delay)
        self.built, self._in_use = Bank(same, old.dtype, self._report), None
        self.built.load(old.save())
        for new, pipeline in zip(self.built.pipelines, old.pipelines, strict=True):
            new.meter.unread[:] = pipeline.meter.unread

    def _apply(self) -> None:
        for pipeline in self.bank.pipelines:
            pipeline.apply(self.settings, self.update_taps)

    # Samples

    def process(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        bank, outputs = self._run(reference, desired, False)
        count, late = len(outputs[1]), bank.held_back
        if count > WHOLE and not self.events.is_read and count == bank.first.received:
            self.conclude()
            self.events.log_mistakes()
        if late:
            self._note_lateness(late, count)
            outputs = joined(outputs, bank.flush())
        elif self._told_late:
            self._told_late = any(x.delays.min() < x.streams.reach for x in bank.pipelines)
        return self._finished(outputs, Suppressors.delay)

    def push(self, reference: ArrayLike, desired: ArrayLike) -> Outputs:
        return self._finished(self._run(reference, desired, True)[1], Suppressors.push)

    def flush(self) -> Outputs:
        return self._finished(self.bank.flush(), Suppressors.push_last)

    def skip(self, count: int) -> Outputs:
        held, self._may_wait = self.flush(), True
        self.bank.skip(count, self._advance)
        return held

    def conclude(self) -> None:
        """The stream has ended."""
        for pipeline in self.bank.pipelines:
            if not pipeline.frozen:
                pipeline.scheduler.conclude()

    def _run(
        self, reference: ArrayLike, desired: ArrayLike, may_wait: bool
    ) -> tuple[Bank, Outputs]:
        bank = self._in_use or self._bank_for(reference, desired)
        u, d = as_pair(reference, desired, bank.dtype, True)
        if u.ndim + d.ndim > 2 or self.columns != FLAT:
            self.expect((u.shape[1:], d.shape[1:]), bank.dtype)
        if self.settings.plain:
            _check_finite(u, d)
        if self.late_share and d.size:
            self.late_share = 0.0
        self._may_wait, before = may_wait, bank.unusable
        outputs = bank.run(u, d, self._advance)
        if count := bank.unusable - before:
            self._report("non_finite", f"skipped {count} NaN or infinite samples", count=count)
        return bank, outputs

    def _bank_for(self, reference: ArrayLike, desired: ArrayLike) -> Bank:
        """Until it is used, each chunk decides the counts, and the type unless one was given."""
        bank = self.built
        if bank and bank.is_used:
            self._in_use = bank
            return bank
        u, d = as_pair(reference, desired, self.given_dtype or np.dtype(np.complex64), True)
        is_real = u.size and not (np.iscomplexobj(reference) or np.iscomplexobj(desired))
        dtype = self.given_dtype or np.dtype(np.float32 if is_real else np.complex64)
        return self.expect((u.shape[1:], d.shape[1:]), dtype)

    def _advance(
        self,
        pipeline: Pipeline,
        u: np.ndarray,
        d: np.ndarray,
        estimate: np.ndarray,
        error: np.ndarray,
    ) -> int:
        """Returns how many samples were put out."""
        governor, done = self.governor, 0
        while True:
            if governor:
                governor.start()
            taken, given, reasons = pipeline.run(u, d, estimate, error)
            done += given
            if governor:
                self._govern(governor, taken)
            if not self.settings.guard and given and not np.isfinite(error[given - 1]):
                reasons |= OVERFLOWED
            if not reasons:
                return done
            if governor:
                pipeline.scheduler.allowance.pace(governor.spare_ns / self.settings.channels)
            pipeline.attend(reasons, self._may_wait)
            if not self._may_wait:
                self.events.log_mistakes()
            u, d, estimate, error = u[taken:], d[taken:], estimate[given:], error[given:]

    def _govern(self, governor: Governor, taken: int) -> None:
        """One channel has taken so many samples."""
        if not self.settings.frozen and governor.stop(taken / self.settings.channels):
            self.update_taps = governor.update_taps
            self._apply()
            self._report_budget()

    def _finished(self, outputs: Outputs, suppress: Callable[..., Outputs]) -> Outputs:
        """Suppressed, in time that counts against a budget, and in the desired signal's shape."""
        if self.suppressor:
            if self.governor:
                self.governor.start()
            outputs = suppress(self.suppressor, *outputs, self.settings.bypass)
            if self.governor and not self.settings.frozen:
                self.governor.pause()
        return (outputs[0][:, None], outputs[1][:, None]) if self.columns[1] == (1,) else outputs

    # Telling

    @property
    def meters(self) -> list[Meter]:
        """Those of the last stage. In a bypass only the linear one knows what it would cancel."""
        if self.suppressor and not self.settings.bypass:
            return [each.meter for each in self.suppressor.each]
        return [each.meter for each in self.bank.pipelines]

    def take_sums(self) -> np.ndarray:
        """The fields of `Sums`, over the output since the last call. By channel, if several."""
        bank, suppressors = self.bank, self.suppressor.each if self.suppressor else []
        linear, suppressed = (
            [Sums(*x.meter.take()) for x in y] for y in (bank.pipelines, suppressors)
        )
        count, reference = linear[0][:2]
        if bank.references > 1:  # the meter sums only the first
            stop = bank.first.position
            latest = bank.first.references(stop - int(np.clip(count, 1, LATEST)), stop)
            reference = count * float(np.mean(abs(latest).astype(float) ** 2))
        sums = suppressed if suppressed and not self.settings.bypass else linear
        result = np.array([each._replace(reference=reference) for each in sums])
        return result if bank.channels > 1 else result[0]

    def _report(self, kind: str, message: str, **details: Any) -> None:
        """With several signals, an event says which `desired` and `reference` it is about."""
        path: dict[str, int] = {x: details.pop(x) for x in ("desired", "reference") if x in details}
        sample = self.bank.pipelines[path.get("desired", 0)].sample
        if path and not self.bank.is_single:
            message = ", ".join(f"{name} {index}" for name, index in path.items()) + f": {message}"
            details |= path
        self.events.unread.append({"sample": sample, "kind": kind, "message": message, **details})

    def _report_budget(self) -> None:
        size = self.update_taps
        action = news(self.settings, size, self.bank.dtype.kind == "f")
        self._report("budget", f"budget {self.asked.budget}: {action}", update_taps=size)

    def _note_lateness(self, late: int, prompt: int) -> None:
        self.late_share = late / (late + prompt)
        if not self._told_late:
            self._told_late, pipeline = True, max(self.bank.pipelines, key=lambda x: x.held_back)
            delay = int(pipeline.delays.min())
            self._report("late", _late_message(delay, pipeline.streams.reach), delay=delay)
            self.events.log_mistakes()

    # The state

    def save(self) -> Snapshot:
        stages = self.bank.save() | {"suppress": self.suppressor and self.suppressor.save()}
        form = {"dtype": self.bank.dtype.name, "columns": list(map(list, self.columns))}
        return {"settings": asdict(self.asked), **form, **stages}

    def load(self, saved: Snapshot) -> None:
        """With the present settings."""
        self.bank.load(upgraded(saved))
        same_rate = self.settings.sample_rate in (None, saved["settings"].get("sample_rate"))
        if self.suppressor and saved.get("suppress") and same_rate:
            self.suppressor.load(saved["suppress"])
        self._apply()

    @classmethod
    def restored(cls, saved: Snapshot, given_dtype: np.dtype | None) -> "Engine":
        """With the saved settings, even on a machine that is too slow for their budget."""
        engine = cls(Settings(**saved["settings"]), given_dtype)
        references, channels = map(tuple, saved.get("columns", FLAT))
        engine.columns = references, channels
        engine.settings = engine.asked.resolved(*saved.get("signals", (1, 1)))
        engine.build(np.dtype(saved["dtype"]), may_refuse=False)
        engine.load(saved)
        return engine


def _check_finite(u: np.ndarray, d: np.ndarray) -> None:
    for name, samples in ("reference", u), ("desired", d):
        if not np.isfinite(samples).all():
            raise InputError(
                f"the {name} signal holds a NaN or infinite sample, which plain cannot skip"
            )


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
